"""With a symmetry about z: polynomials on adaptive boxes of the Dicke lattice."""
