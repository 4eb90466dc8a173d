"""Study files: reading them, running them and writing their results."""
