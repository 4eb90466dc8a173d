"""Problems that depend on parameters: their slopes, and their averages over noise from shot to shot."""
