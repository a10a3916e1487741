"""Solve the trial models of a fit: together where the batch entry can, and none for too long."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fractb.checks import Array
from fractb.errors import ModelError, SolverError
from fractb.model import Model
from fractb.solvers.collocation.batch import Solved, solve_batch
from fractb.solvers.collocation.driver import integrate
from fractb.solvers.problem import ModelProblem
from fractb.solvers.solution import Solution
from fractb.studies.fit.unknowns import Numbers

# A trial may take this many steps, or this many times the model's own. One that needs more is far
# from the data, and would take most of the fit's time.
_STEPS, _DEARER = 1000, 10
_ROUGH, _FINER = 1e-6, 4  # below this tolerance the allowance is this many times larger
_ATOL = 1e-2  # times rtol and the smallest size that matters


@dataclass(frozen=True)
class Solver:
    """For the models that differ from one only in their numbers.

    Attributes:
        smallest: the size of the smallest state that matters.
    """

    model: Model
    end: float
    smallest: float

    @cached_property
    def _allowance(self) -> int:
        try:
            return max(
                _STEPS, _DEARER * self._integrate(self.model, _ROUGH, None, None).stats["steps"]
            )
        except (ModelError, SolverError):
            return _STEPS

    def _integrate(
        self, model: Model, rtol: float, times: Array | None, most: int | None
    ) -> Solution:
        atol = np.array(_ATOL * rtol * self.smallest)
        return integrate(ModelProblem.of(model, self.end), times, rtol, atol, most_steps=most)

    def alone(self, model: Model, rtol: float, times: Array) -> Solution:
        return self._integrate(
            model, rtol, times, self._allowance * (_FINER if rtol < _ROUGH else 1)
        )

    def together(self, trials: Numbers, rtol: float, times: Array) -> Solved:
        """A trial that needs more than one plain pass is not clean, and is left for alone()."""
        atol = _ATOL * rtol * self.smallest
        return solve_batch(
            self.model, self.end, times, *trials, rtol=rtol, atol=atol, most_steps=_STEPS
        )
