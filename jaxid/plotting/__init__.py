"""Results in, pictures out. Nothing here computes dynamics."""
