"""The reference for discrete-time families, and the comparison of a claim with it."""
