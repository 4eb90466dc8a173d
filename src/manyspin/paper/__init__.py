"""The figures of Perlin and Rey, Phys. Rev. A 101, 023601 (2020), recomputed."""
