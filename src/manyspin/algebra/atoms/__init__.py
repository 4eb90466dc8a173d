"""Atoms with any number of named levels."""
