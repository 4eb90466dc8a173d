"""The method `wigner`: sampled paths in symmetrically ordered variables, with their bias measured."""
