"""R0, equilibria, their stability at fractional order, and stochastic paths."""

from fractb.epidemic.equilibrium import equilibria
from fractb.epidemic.indices import sensitivity
from fractb.epidemic.reproduction import r0
from fractb.epidemic.stochastic import simulate

__all__ = ["equilibria", "r0", "sensitivity", "simulate"]
