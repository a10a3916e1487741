"""R0 at the estimates: its standard error by the delta method, and its profile."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fractb.checks import Array
from fractb.errors import FractbError, ModelError
from fractb.studies.fit.objective import Objective
from fractb.studies.fit.profile import Quantity
from fractb.studies.fit.refine import PRECISION, Expansion
from fractb.studies.fit.search import FINE, Descent, descend
from fractb.studies.fit.uncertainty import Uncertainty, is_determined

if TYPE_CHECKING:
    from fractb.epidemic.reproduction.number import NextGeneration

_VAGUE = 0.5  # a relative standard error beyond which the delta method says nothing
_ROUNDING = 1e-12  # a relative change in R0 that is none
_SLACK = 0.02  # of a standard error; an interval comes out wider by half its square


@dataclass(frozen=True)
class Reproduction:
    """stderr is infinite where the data do not determine R0."""

    objective: Objective
    best: Expansion
    generation: "NextGeneration"
    stderr: float
    tangent: Array

    @property
    def value(self) -> float:
        return self.generation.value

    @property
    def quantity(self) -> Quantity:
        bounds = 0.0, math.inf
        return Quantity(self.value, self._spread, bounds, self.value, self.tangent, self._refit)

    @property
    def _spread(self) -> float:
        return max(self.stderr, PRECISION * self.value)

    def _refit(self, value: float, start: Array) -> Descent:
        """R0 is held at the value by a penalty, as if it had been measured very precisely."""
        sigma = math.sqrt(self.best.loss.variance(self.best.cost, PRECISION))

        def pull(point: Array) -> float:
            miss = np.log(_at(self.objective, self.generation, point) / value)
            return float(sigma * miss * self.value / (_SLACK * self._spread))

        return descend(self.objective, start, FINE, pull=pull)


def _at(objective: Objective, generation: "NextGeneration", point: Array) -> float:
    try:
        return generation.at(objective.model_at(point))
    except ModelError:
        return math.nan


def reproduction_of(
    objective: Objective, best: Expansion, uncertainty: Uncertainty
) -> Reproduction | str | None:
    if not objective.model.infected:
        return None
    from fractb.epidemic.reproduction.number import NextGeneration  # loads SymPy

    try:
        generation = NextGeneration(objective.model_at(best.point))
    except FractbError as error:
        return str(error)
    at = partial(_at, objective, generation)
    gradient = best.slopes_of(lambda points: np.fromiter(map(at, points), float))
    gradient[np.abs(gradient * best.steps) < _ROUNDING * generation.value] = 0
    stderr = float(uncertainty.spread(gradient))
    if not (stderr <= _VAGUE * generation.value and is_determined(gradient, best)):
        stderr = math.inf
    covariance = uncertainty.covariance[: len(gradient), : len(gradient)]
    return Reproduction(
        objective, best, generation, stderr, covariance @ gradient / (stderr or 1) ** 2
    )
