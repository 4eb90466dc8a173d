"""The data of a result, which knows nothing of methods, files or pictures."""
