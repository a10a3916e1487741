"""Solve the trial models of a fit: together where the batch entry can, and none for too long."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fractb.checks import Array
from fractb.errors import ModelError, SolverError
from fractb.model import Model
from fractb.solvers.collocation.batch import solve_batch
from fractb.solvers.collocation.driver import integrate
from fractb.solvers.problem import ModelProblem
from fractb.solvers.solution import Solution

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

    def together(self, models: Sequence[Model], rtol: float, times: Array) -> list[Array | None]:
        """The states of each model that needs no more than one plain pass; None for the others."""
        if not models or self.model.expanded is not self.model or self.model.operator != "caputo":
            return [None] * len(models)
        orders = np.array([model.order for model in models])
        taylor = np.zeros((*orders.shape, int(np.ceil(orders.max()))))
        for rows, model in zip(taylor, models, strict=True):
            for row, values in zip(rows, model.taylor(model.order), strict=True):
                row[: len(values)] = values
        parameters = np.array([list(model.parameters.values()) for model in models])
        atol = _ATOL * rtol * self.smallest
        solved = solve_batch(
            models[0],
            self.end,
            times,
            orders,
            parameters,
            taylor,
            rtol=rtol,
            atol=atol,
            most_steps=_STEPS,
        )
        return [y if clean else None for y, clean in zip(solved.y, solved.clean, strict=True)]
