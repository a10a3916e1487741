"""Profile likelihood intervals.

Hold one estimate at a value and refit the others. The interval ends where twice the negative
log-likelihood has risen by z^2, the chi-squared quantile. The root of that rise is nearly linear
in the value, so a few secant steps find each end.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fractb.checks import Array
from fractb.studies.fit.losses import NegativeBinomial
from fractb.studies.fit.objective import Objective
from fractb.studies.fit.optimum import Optimum
from fractb.studies.fit.refine import Expansion
from fractb.studies.fit.search import FINE, Descent, cost_at, descend
from fractb.studies.fit.uncertainty import Uncertainty

_SHORTEST, _FIRST, _LONGEST = 1e-4, 0.5, 2.0  # outward steps, in the walk's distance
_GROWTH = 3.0  # of the distance from one trial to the next, until an end is passed
_FARTHEST = 1e4  # an interval still open at this factor from the estimate is taken to stay open
_CLOSE = 1e-4  # the relative error in z at which an end is found
_BRACKET = 1e-6  # or else the width of the bracket about it, relative to its distance
_NEARER = 0.1  # how much nearer a start must be for a refit to be tried again
_TRIALS = 60
_BETTER = 0.1  # a fall in 2 nll that shows the estimate was not the minimum

OPEN = "does not close inside the bounds"
BLOCKED = "could be followed no farther, and may be wider"
UNDERCUT = "passes a better fit than the estimate, so use more starts"


class End(NamedTuple):
    """One end of an interval, and what is wrong with it if anything is."""

    value: float
    fault: str = ""


class Quantity(NamedTuple):
    """What an interval is of.

    Attributes:
        tangent: how the unknowns move with it, along the profile.
        refit: from a value and a start, the best fit with that value.
        held: its index, if it is one of the unknowns.
    """

    estimate: float
    stderr: float
    bounds: tuple[float, float]
    typical: float
    tangent: Array
    refit: Callable[[float, Array], Descent]
    held: int | None = None


class _Trial(NamedTuple):
    distance: float
    z: float
    point: Array


def estimated(objective: Objective, best: Expansion, uncertainty: Uncertainty, j: int) -> Quantity:
    """The j-th unknown, or after them the negative binomial's size."""
    loss, stderr, covariance = best.loss, float(uncertainty.stderr[j]), uncertainty.covariance[j]
    with np.errstate(all="ignore"):
        tangent = np.nan_to_num(covariance[: len(best.point)] / covariance[j])
    if j == len(best.point) and isinstance(loss, NegativeBinomial):

        def at_size(size: float, start: Array) -> Descent:
            return descend(replace(objective, loss=replace(loss, bounds=(size, size))), start, FINE)

        return Quantity(loss.size, stderr, loss.bounds, loss.size, tangent, at_size)

    def holding(_: float, start: Array) -> Descent:
        return descend(objective, start, FINE, j)

    unknown = objective.unknowns[j]
    bounds = unknown.low, unknown.high
    return Quantity(float(best.point[j]), stderr, bounds, unknown.typical, tangent, holding, j)


def profile_end(
    objective: Objective, optimum: Optimum, z: float, task: tuple[Quantity, int]
) -> End:
    """For a task (quantity, side), the end below (side -1) or above (+1) its estimate."""
    with np.errstate(all="ignore"):
        walk = _Walk(objective, optimum, *task)
        end = walk.to(z)
    return End(end.value, UNDERCUT) if walk.undercut else end


class _Walk:
    """Outward from an estimate. Distances are in asinh(value/unit), which can pass through 0."""

    def __init__(
        self, objective: Objective, optimum: Optimum, quantity: Quantity, side: int
    ) -> None:
        self.objective, self.optimum, self.quantity, self.side = objective, optimum, quantity, side
        estimate, stderr, bounds, typical = quantity[:4]
        self.unit = min(max(abs(estimate), stderr if stderr > 0 else 0), typical) or typical
        self.origin = math.asinh(estimate / self.unit)
        self.spread = stderr / math.hypot(self.unit, estimate)
        self.bound = bounds[side > 0]
        farthest = side * _FARTHEST * max(abs(estimate), typical)
        self.reach = self.distance(farthest if math.isinf(self.bound) else self.bound)
        self.inside = [_Trial(0.0, 0.0, optimum.best.point)]
        self.trials, self.undercut = 0, False

    def distance(self, value: float) -> float:
        return self.side * (math.asinh(value / self.unit) - self.origin)

    def value(self, distance: float) -> float:
        if distance >= self.distance(self.bound):
            return self.bound
        return self.unit * math.sinh(self.origin + self.side * distance)

    def to(self, z: float) -> End:
        """Step outward until z is passed, then close in."""
        self.inside += self._rival(z)
        distance = self.inside[-1].distance + (
            z * self.spread if 0 < z * self.spread < _FIRST else _FIRST
        )
        while self.trials < _TRIALS:
            if self.inside[-1].distance >= self.reach:
                return End(self.bound, OPEN)
            trial = self._trial(min(distance, self.reach), z)
            if abs(trial.z - z) < _CLOSE * z:
                return End(self.value(trial.distance))
            if trial.z > z and (end := self._close_in(trial, z)):
                return end
            near = self.inside[-1].distance
            distance = min(
                _secant(self.inside[-2], self.inside[-1], z),
                max(_GROWTH * near, _SHORTEST),
                near + _LONGEST,
            )
        return End(self.value(self.inside[-1].distance), BLOCKED)

    def _close_in(self, outside: _Trial, z: float) -> End | None:
        """The end between the last trial inside and one outside; None if that one was inside.

        A refit can fail for want of a near start, so it is made again from much nearer.
        """
        last, trial = self.inside[-1], outside
        widths = [math.inf, math.inf]
        trusted = _NEARER * (outside.distance - last.distance)
        while self.trials < _TRIALS:
            near = self.inside[-1]
            widths.append(width := outside.distance - near.distance)
            if (
                self.bound == 0
                and abs(self.value(near.distance)) < self.unit / _FARTHEST
                and near.z < z / 2
            ):
                return End(self.bound, OPEN)
            if width < _BRACKET * outside.distance:
                return End(
                    self.value(near.distance), "" if outside.z - near.z < z / 10 else BLOCKED
                )
            if width < trusted and near.z < z / 2:
                outside, trusted = self._trial(outside.distance, z), _NEARER * width
                if outside.z < z:
                    return None
            distance = _secant(last, trial, z)
            stalled = width > widths[-3] / 2 and abs(trial.z - z) > abs(last.z - z) / 2
            if stalled or not near.distance < distance < outside.distance:
                distance = near.distance + width / 2
            last, trial = trial, self._trial(distance, z)
            if abs(trial.z - z) < _CLOSE * z:
                return End(self.value(distance))
            if trial.z > z:
                outside = trial
        return End(self.value(self.inside[-1].distance), BLOCKED)

    def _trial(self, distance: float, z: float) -> _Trial:
        """Refit at a distance, and add the trial to those inside if it is below z."""
        value = self.value(distance)
        start = min(self._guesses(value), key=partial(cost_at, self.objective))
        point, cost = self.quantity.refit(value, start)
        rise = self.optimum.rise(cost)
        self.undercut |= rise < -_BETTER
        self.trials += 1
        trial = _Trial(distance, math.sqrt(max(rise, 0)), point)
        if trial.z <= z:
            self.inside.append(trial)
        return trial

    def _guesses(self, value: float) -> list[Array]:
        """The last good point, and the path so far continued as a line and as a power law."""
        here, old = self.inside[-1].point, np.float64(self.value(self.inside[-1].distance))
        slopes = self.quantity.tangent
        powers = slopes * old / here
        if len(self.inside) > 1:
            before, older = self.inside[-2].point, self.value(self.inside[-2].distance)
            slopes = (here - before) / (old - older)
            powers = np.log(here / before) / np.log(old / older)
        guesses = np.array([here + slopes * (value - old), here * (value / old) ** powers, here])
        guesses = np.where(np.isfinite(guesses), guesses, here)
        guesses = np.clip(guesses, self.objective.low, self.objective.high)
        if self.quantity.held is not None:
            guesses[:, self.quantity.held] = value
        return list(guesses if len(here) > 1 else guesses[:1])

    def _rival(self, z: float) -> list[_Trial]:
        """The farthest other optimum on this side that fits well enough to be inside."""
        j = self.quantity.held
        if j is None:
            return []

        def as_trial(descent: Descent) -> _Trial:
            z = math.sqrt(max(self.optimum.rise(descent.cost), 0))
            return _Trial(self.distance(descent.point[j]), z, descent.point)

        trials = map(as_trial, self.optimum.descents)
        beyond = [
            one for one in trials if one.z < z and one.distance > max(z * self.spread, _SHORTEST)
        ]
        return [max(beyond, key=lambda one: one.distance)] if beyond else []


def _secant(a: _Trial, b: _Trial, z: float) -> float:
    """Where the line through two trials reaches z; infinite if it does not rise."""
    slope = (b.z - a.z) / (b.distance - a.distance) if b.distance != a.distance else 0.0
    return b.distance + (z - b.z) / slope if 0 < slope < math.inf else math.inf
