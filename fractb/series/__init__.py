"""The Homotopy Decomposition Method: series, their range, and their continuation."""

from fractb.series.ode import hdm
from fractb.series.pde import hdm_pde

__all__ = ["hdm", "hdm_pde"]
