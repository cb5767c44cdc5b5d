"""What the right-hand side of a model means. Each kind of model is a member of `Dynamics`."""
