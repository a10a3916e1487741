"""A series as formulas and as LaTeX."""
