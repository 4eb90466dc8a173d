"""The exact generator of one ensemble, projected on polynomials: on boxes of the Dicke lattice, or on the sphere."""
