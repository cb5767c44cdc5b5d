"""Functions that a model file gives as tables."""
