"""Fitting models to time series, and the gradients of results."""
