"""Without that symmetry: spherical tensors up to a rank, times polynomials in S² if J can change."""
