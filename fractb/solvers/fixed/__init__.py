"""Schemes on a uniform grid: one driver, one history, and a row in a table for each."""
