"""Equilibria and cycles: Newton's method, the search for equilibria, and stability."""
