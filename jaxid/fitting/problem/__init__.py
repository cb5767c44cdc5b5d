"""What a fit is to minimise: its unknowns, what is observed, and the noise."""
