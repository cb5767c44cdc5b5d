"""The reference for families with delays, and the comparison of a claim with it."""
