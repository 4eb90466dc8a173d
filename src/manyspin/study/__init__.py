"""Study files: reading them and running them."""
