"""Moments to second order for many variables, from a generator that is never multiplied out."""
