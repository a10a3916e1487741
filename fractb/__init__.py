"""Series and numerical solutions of systems of Caputo fractional differential equations.

>>> import fractb
>>> model = fractb.load("noutchie")
>>> solution = fractb.solve(model, 50, order=(0.9, 0.8, 0.7))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fractb.errors import AccuracyWarning, FractbError, ModelError, SolverError

if TYPE_CHECKING:
    from fractb.epidemic import equilibria, r0, sensitivity, simulate
    from fractb.model import Model, load
    from fractb.series import caputo_derivative, hdm, hdm_pde, rl_integral
    from fractb.solvers import solve, solve_fde
    from fractb.studies.compare import compare
    from fractb.studies.convergence import convergence
    from fractb.studies.sweep import sweep

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "FractbError",
    "Model",
    "ModelError",
    "SolverError",
    "caputo_derivative",
    "compare",
    "convergence",
    "equilibria",
    "hdm",
    "hdm_pde",
    "load",
    "r0",
    "rl_integral",
    "sensitivity",
    "simulate",
    "solve",
    "solve_fde",
    "sweep",
]

# Numba, SymPy and Matplotlib take seconds to import, so each name loads on first use.
_HOMES = {
    "model": ("Model", "load"),
    "series": ("hdm", "hdm_pde", "rl_integral", "caputo_derivative"),
    "solvers": ("solve", "solve_fde"),
    "epidemic": ("r0", "sensitivity", "equilibria", "simulate"),
    "studies.compare": ("compare",),
    "studies.convergence": ("convergence",),
    "studies.sweep": ("sweep",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"fractb.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'fractb' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
