"""Equilibria over a grid, and their branches and bifurcations by continuation."""
