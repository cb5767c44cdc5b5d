"""Homoclinic orbits and saddle-nodes on a cycle: points in one parameter, and curves in two."""
