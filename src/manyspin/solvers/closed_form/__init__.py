"""The method `closed-form`: twists and rotations as a sum over paths of charges that move all spins alike."""
