"""Equilibria: Newton's method, the search for all of them, and their stability."""
