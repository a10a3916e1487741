"""Fit parameters, initial values and orders to data, and say what the data cannot tell."""
