"""Exact and sampled evolution of one ensemble in the Dicke basis |J, m>."""
