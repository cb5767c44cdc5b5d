"""What is measured of an orbit: pure JAX functions of one cell, which pass no verdict."""
