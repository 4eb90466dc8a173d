"""Subsystems, their states, and operators as exact sums of ordered products."""
