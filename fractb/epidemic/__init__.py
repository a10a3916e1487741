"""R0, equilibria, their stability at fractional order, and stochastic paths."""
