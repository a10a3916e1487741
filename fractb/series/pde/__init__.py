"""The series of a PDE: the same recursion, with coefficients that are functions of space."""

from fractb.series.pde.solution import hdm_pde

__all__ = ["hdm_pde"]
