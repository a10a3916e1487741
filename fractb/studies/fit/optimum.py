"""The best of several starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fractb.checks import Array
from fractb.errors import SolverError
from fractb.studies.fit.objective import Objective
from fractb.studies.fit.refine import PRECISION, Expansion, refine
from fractb.studies.fit.search import FINE, ROUGH, Descent, candidates, cost_at, descend
from fractb.studies.runner import Runner

_SAME = 0.01  # two fits whose 2 nll differ by less are equally good
_ROUGHNESS = 10 * ROUGH.rtol  # the relative error of a rough search's cost
_RETRIES = 2
_FAINT = 1e-3  # of the residuals: what doubling an unknown changes on a plateau
_DECADES = 15


@dataclass(frozen=True)
class Optimum:
    """The expansion at the best point found, and where each start ended."""

    best: Expansion
    converged: bool
    descents: Sequence[Descent]

    def rise(self, cost: float) -> float:
        """How far a cost lies above the best, in 2 nll."""
        return self.best.loss.rise(cost, self.best.cost, PRECISION)

    def is_best(self, descent: Descent) -> bool:
        """Whether a start reached the best value, as nearly as a rough search can."""
        cost = descent.cost * (1 - _ROUGHNESS)
        return self.best.loss.rise(cost, self.best.cost, 100 * PRECISION) < _SAME

    @property
    def agreeing(self) -> int:
        """How many starts reached the best value, counting the one that led to it."""
        return max(1, sum(map(self.is_best, self.descents)))


def optimise(
    objective: Objective, starts: int, seed: int, runner: Runner, known: Array | None = None
) -> Optimum:
    """Search from the model's values and from seeded points, then refine the best.

    A known point, such as the optimum of a special case, takes the place of one seeded point.
    """
    from_start = partial(descend, objective)
    descents = [from_start(objective.start)] if starts == 1 or not objective.unknowns else []
    if objective.unknowns and (not descents or math.isinf(descents[0].cost)):
        points = _starts(objective, starts, seed, runner)
        if known is not None:
            points[-1] = known
        descents = runner.map(from_start, points, "starts")
    lowest = min(descents, key=lambda descent: descent.cost)
    with np.errstate(all="ignore"):
        if math.isfinite(lowest.cost):
            best, converged = refine(objective, lowest.point)
            if (found := _off_the_plateau(objective, best)) is not None:
                descents = [found if one is lowest else one for one in descents]
                best, converged = refine(objective, found.point)
            for _ in range(_RETRIES):
                if not converged:
                    best, converged = refine(objective, descend(objective, best.point, FINE).point)
            if math.isfinite(best.cost):
                return Optimum(best, converged, descents)
        raise SolverError(
            "the fit found no point where the model can be compared with the data; give it other "
            f"values or bounds. At its own values, {objective.fault(objective.start)}"
        )


def _off_the_plateau(objective: Objective, best: Expansion) -> Descent | None:
    """A rate that is many decades too large has no effect, so no slope leads down from it."""
    effects = np.linalg.norm(best.design, axis=1) * best.sizes
    misfit = np.linalg.norm(best.loss.residuals(best.m))
    points = [
        np.clip(np.where(axis, best.point / 10**k, best.point), objective.low, objective.high)
        for axis in np.eye(len(effects))[(effects < _FAINT * misfit) & (best.point != 0)]
        for k in range(1, _DECADES + 1)
    ]
    costs = [objective.cost(m) for m in objective.predict(points, ROUGH.rtol)]
    if not points or best.loss.rise(best.cost, min(costs), PRECISION) < 1:
        return None
    return descend(objective, points[int(np.argmin(costs))])


def _starts(objective: Objective, starts: int, seed: int, runner: Runner) -> list[Array]:
    """The model's values unless they are a bad point, then the best of the seeded candidates."""
    points = [objective.start, *candidates(objective, max(starts, 4), seed)]
    costs = np.array(runner.map(partial(cost_at, objective), points, "candidates"))
    if math.isfinite(costs[0]):
        costs[0] = -math.inf
    return [points[k] for k in np.argsort(costs, kind="stable")[:starts]]
