"""Compilation, threads, vector instructions and progress: what the kernels of all solvers share."""
