"""What is read from a whole state in the Dicke basis."""
