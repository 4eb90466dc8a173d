"""The generator as a stencil on polynomials, and the kernel that pushes moments through it."""
