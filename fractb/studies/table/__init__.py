"""The table of a series paper: each method's values and errors, times down and orders across."""
