"""Go downhill from one start, with SciPy's trust-region least squares; and choose the starts."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from fractb.checks import Array
from fractb.studies.fit.objective import Objective

# How far one descent may shrink or grow a quantity that has no bound there, as a factor. Large
# rates make solves slow.
_SHRINK, _GROW = 1e15, 1e6
_INSIDE = 1e-3  # the method needs a start off the bounds; it gets one this far in
_EVALUATIONS = 30  # of the cost, for each unknown and once more
_NEGLIGIBLE = 3  # difference steps, over which a Jacobian changes by about its own error
_CANDIDATES = 4  # points drawn for each start, of which the best are taken
_NEAR, _FAR = 10.0, 1000.0  # factors about the model's values, for the two halves of those


class Effort(NamedTuple):
    """The solver's tolerance, a difference step that suits it, and the least gain worth a step."""

    rtol: float
    step: float
    gain: float


ROUGH = Effort(1e-6, 1e-5, 1e-7)
FINE = Effort(1e-8, 1e-6, 1e-9)


Pull: TypeAlias = Callable[[Array], float]  # a further residual, which holds a function of a point


class Descent(NamedTuple):
    point: Array
    cost: float


@dataclass(frozen=True)
class Scale:
    """Coordinates in which 1 is a large step for every unknown, whatever its size.

    They are ln(value) for a quantity that is never negative, and asinh(value/typical) otherwise.
    """

    positive: NDArray[np.bool_]
    typical: Array
    low: Array
    high: Array

    @classmethod
    def about(cls, objective: Objective, start: Array) -> "Scale":
        low, high, typical = objective.low, objective.high, objective.typical
        farthest = _GROW * np.maximum(typical, np.abs(start))
        floor = np.where(low == 0, typical / _SHRINK, np.where(np.isinf(low), -farthest, low))
        return cls(low >= 0, typical, floor, np.where(np.isinf(high), farthest, high))

    def coordinates(self, point: Array) -> Array:
        ratio = np.clip(point, self.low, self.high) / self.typical
        return np.where(self.positive, np.log(np.where(self.positive, ratio, 1)), np.arcsinh(ratio))

    def point(self, x: Array) -> Array:
        point = self.typical * np.where(self.positive, np.exp(x), np.sinh(x))
        return np.clip(point, self.low, self.high)

    @property
    def box(self) -> tuple[Array, Array]:
        return self.coordinates(self.low), self.coordinates(self.high)


class _BadStart(Exception):
    pass


class _Landscape:
    """The residuals and their Jacobian in the free coordinates, which are 1 at the start.

    SciPy takes the length of the starting vector as its first trust radius.
    """

    def __init__(
        self, objective: Objective, start: Array, effort: Effort, held: int | None, pull: Pull
    ) -> None:
        self.objective, self.start, self.effort, self.pull = objective, start, effort, pull
        self.scale = Scale.about(objective, start)
        self.free = np.flatnonzero(np.arange(len(start)) != held)
        low, high = self.scale.box
        margin = _INSIDE * np.minimum(high - low, 1)
        self.origin = np.clip(self.scale.coordinates(start), low + margin, high - margin) - 1
        self.box = (low - self.origin)[self.free], (high - self.origin)[self.free]
        self.m: Array | None = None
        self.ahead, self.accepted = np.empty(0), True  # m at the Jacobian's points, if known
        self.last: tuple[Array, Array] | None = None  # a point and its Jacobian
        self.loss, self.pulled = objective.loss, 0.0

    def point(self, x: Array) -> Array:
        moved, point = self.origin.copy(), self.start.copy()
        moved[self.free] += x
        point[self.free] = self.scale.point(moved)[self.free]
        return point

    def residuals(self, x: Array) -> Array:
        """While steps succeed, the Jacobian's points are solved in the same batch."""
        first = self.m is None
        ahead = self.accepted and self.objective.can_batch and self._has_moved(x)
        shifts = np.diag(self._steps(x))[: len(x) * ahead]
        found = self._predict([x, *(x + shifts)])
        self.m, self.ahead, self.accepted = found[0], found[1:], False
        self.loss = self.objective.loss.settled(self.m)
        self.pulled = self.pull(self.point(x))
        if not math.isfinite(self.loss.cost(self.m) + self.pulled):
            if first:
                raise _BadStart
            return np.full(len(self.m) + 2, np.inf)  # SciPy then takes a shorter step
        return np.append(self.loss.residuals(self.m), (self.pulled, abs(self.loss.offset) ** 0.5))

    def jacobian(self, x: Array) -> Array:
        """SciPy asks for it only where it has just asked for the residuals."""
        self.accepted = True
        if self.last is None or self._has_moved(x):
            self.last = x.copy(), self._differences(x)
        return self.last[1].copy()

    def _has_moved(self, x: Array) -> bool:
        return self.last is None or np.abs(x - self.last[0]).max() > _NEGLIGIBLE * self.effort.step

    def _predict(self, xs: Iterable[Array]) -> Array:
        return self.objective.predict([self.point(x) for x in xs], self.effort.rtol)

    def _steps(self, x: Array) -> Array:
        return np.where(x + self.effort.step < self.box[1], self.effort.step, -self.effort.step)

    def _differences(self, x: Array) -> Array:
        assert self.m is not None
        steps = self._steps(x)
        shifted = self.ahead if self.ahead.size else self._predict(x + np.diag(steps))
        slopes = (shifted - self.m) / steps[:, None]
        if (bad := np.isnan(slopes).any(axis=1)).any():  # a bad neighbour gives way to that across
            slopes[bad] = (self.m - self._predict(x - np.diag(steps)[bad])) / steps[bad, None]
        columns = np.nan_to_num(slopes * self.loss.slopes(self.m), posinf=0, neginf=0).T
        pulls = np.array([self.pull(self.point(x + shift)) for shift in np.diag(steps)])
        return np.vstack([columns, np.nan_to_num((pulls - self.pulled) / steps), np.zeros(len(x))])


def descend(
    objective: Objective,
    start: Array,
    effort: Effort = ROUGH,
    held: int | None = None,
    pull: Pull = lambda _: 0.0,
) -> Descent:
    """The local minimum below a start, with at most one unknown held where it is."""
    landscape = _Landscape(objective, start, effort, held, pull)
    if not landscape.free.size:
        return Descent(start, cost_at(objective, start, effort))
    with np.errstate(all="ignore"):  # trial points may overflow, and are then bad points
        try:
            result = least_squares(
                landscape.residuals,
                np.ones(len(landscape.free)),
                landscape.jacobian,
                landscape.box,
                ftol=effort.gain,
                xtol=effort.step / 10,
                gtol=None,
                max_nfev=_EVALUATIONS * (len(landscape.free) + 1),
            )
        except (_BadStart, np.linalg.LinAlgError):
            return Descent(start, math.inf)
    return Descent(landscape.point(result.x), 2 * float(result.cost))


def candidates(objective: Objective, starts: int, seed: int) -> Array:
    """Two Latin hypercubes: one near the model's values, and one across the bounds."""
    scale, generator = Scale.about(objective, objective.start), np.random.default_rng(seed)
    centre, (low, high) = scale.coordinates(objective.start), scale.box
    open_below = np.isinf(objective.low) | (objective.low == 0)
    wide = (
        np.where(open_below, centre - math.log(_FAR), low),
        np.where(np.isinf(objective.high), centre + math.log(_FAR), high),
    )
    near = np.maximum(centre - math.log(_NEAR), low), np.minimum(centre + math.log(_NEAR), high)
    count, points = _CANDIDATES * starts // 2, []
    for first, last in (near, wide):
        strata = generator.permuted(np.tile(np.arange(count), (len(centre), 1)), axis=1).T
        shares = (strata + generator.random(strata.shape)) / count
        points += [scale.point(first + share * (last - first)) for share in shares]
    return np.array(points)


def cost_at(objective: Objective, point: Array, effort: Effort = ROUGH) -> float:
    with np.errstate(all="ignore"):
        return objective.cost(objective.predict([point], effort.rtol)[0])
