"""Quantum jumps in the Dicke basis."""
