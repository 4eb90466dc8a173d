"""Atoms that differ: numbers that vary from atom to atom, and the classes that stand for their distribution."""
