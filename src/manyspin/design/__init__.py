"""The best parameters of an experiment, and those that explain its data."""
