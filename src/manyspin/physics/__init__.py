"""What the user describes: the model, its channels and the observables."""
