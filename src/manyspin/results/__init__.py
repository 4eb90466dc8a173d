"""The result that all methods share, and its formats."""
