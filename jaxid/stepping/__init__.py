"""One step of one cell, in JAX: coordinates, solvers, step control, switches and events."""
