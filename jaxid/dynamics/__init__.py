"""Following orbits until they show their attractor. No I/O, and no knowledge of grids."""
