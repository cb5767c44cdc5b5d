"""What a model is, and how its right-hand side becomes a graph of scalar operations."""
