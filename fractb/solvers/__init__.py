"""Time stepping: collocation to a tolerance, and the fixed-step schemes."""

from fractb.solvers.entry import solve, solve_fde

__all__ = ["solve", "solve_fde"]
