"""A model that depends on time, cut into stages in which every signal is a short polynomial."""
