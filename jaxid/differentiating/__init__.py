"""`solve`: trajectories that JAX can compile, batch and differentiate."""
