"""Outcomes of orbits that live on a torus, a simplex or a sphere."""
