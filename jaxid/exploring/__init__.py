"""A map in a browser, where a click or a drag computes more."""
