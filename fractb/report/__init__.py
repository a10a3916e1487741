"""Plots, tables and file writers, given plain arrays and labels."""
