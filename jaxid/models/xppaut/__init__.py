"""XPPAUT's .ode files: their statements, and what they add to the language of `text`."""
