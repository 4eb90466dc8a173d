"""Spectra and linewidths from the resolvent of any method's equations in the steady state."""
