"""Exact and sampled evolution in the Dicke basis |J, m> of each ensemble and the Fock basis of each mode."""
