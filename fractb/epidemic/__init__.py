"""R0, equilibria, their stability at fractional order, and stochastic paths.

Each folder imports only from those before it: algebra and compartments, equilibria,
reproduction, analysis. stochastic stands apart.
"""
