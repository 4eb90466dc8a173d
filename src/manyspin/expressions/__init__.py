"""Expressions as users type them. They are parsed and computed here, and never handed to Python."""
