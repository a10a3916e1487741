"""The Homotopy Decomposition Method: series, their range, and their continuation."""

from fractb.series.ode import hdm
from fractb.series.operators import caputo_derivative, rl_integral
from fractb.series.pde import hdm_pde

__all__ = ["caputo_derivative", "hdm", "hdm_pde", "rl_integral"]
