"""What the best point says: estimates, errors, intervals and warnings."""
