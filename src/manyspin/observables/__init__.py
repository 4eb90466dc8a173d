"""What can be asked for: which means it needs, how they combine with their errors, and what its size is."""
