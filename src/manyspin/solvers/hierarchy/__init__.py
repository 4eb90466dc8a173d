"""Moments about the moving mean, up to a weight: dropped above it, or closed by cumulants."""
