"""Continuation of equilibria: their branches, their curves, and normal forms."""
