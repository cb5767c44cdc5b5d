"""Continuation of models that conserve a total, on the level set of their initial values."""
