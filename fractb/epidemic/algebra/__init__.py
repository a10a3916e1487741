"""Exact algebra on rational formulas, which knows nothing of epidemics."""
