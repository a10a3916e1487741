"""Finish a search by Newton's method, and keep the derivatives for the standard errors.

Near a minimum the cost changes by less than the solver's error, so comparing costs finds only half
the digits. The gradient, from accurate differences, finds the rest. Steps are in the unknowns
themselves, so they can land on a bound of 0, and leave it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from fractb.checks import Array
from fractb.studies.fit.losses import Loss
from fractb.studies.fit.objective import Objective

RTOL = 1e-10
PRECISION = 1e-6  # residuals below this share of the data may be the fit's own error
STEP = 1e-4  # relative; its square and RTOL/STEP are the errors of a first derivative
_FAINT = 1e-7  # a step that moves the predictions by less than this share is lengthened
_SILENT = 1e-10  # one that still moves them by less than this shows no effect at all
_LAST_STEP = 1e-5  # a relative step this short leaves an error of about its square
_ON_BOUND = 1e-9  # a point this near a bound, relative to its size, is put on it
_FLAT = 1e-8  # a scaled curvature below which a direction is left alone
_SETTLED = 1e-3  # the fall in 2 nll that may remain in a fit that has converged
_ITERATIONS, _HALVINGS = 8, 6


@dataclass(frozen=True)
class Expansion:
    """The predictions m about a point, to second order.

    Attributes:
        loss: settled at m.
        steps: the difference step of each unknown.
        jacobian: dm/d(point), shaped (unknowns, values); a row of zeros where it is only noise.
        bend: the part of the Hessian of cost/2 that is due to the second derivatives of m.
    """

    point: Array
    m: Array
    loss: Loss
    steps: Array
    jacobian: Array
    bend: Array

    @cached_property
    def cost(self) -> float:
        return self.loss.cost(self.m)

    @property
    def sizes(self) -> Array:
        """Each unknown's magnitude, or its typical one where it is as good as 0."""
        return np.abs(self.steps) / STEP

    @cached_property
    def design(self) -> Array:
        """dr/d(point), for the loss's residuals r."""
        return self.jacobian * self.loss.slopes(self.m)

    def slopes_of(self, function: Callable[[Array], Array]) -> Array:
        """The derivatives of a function of an array of points, by a parabola within the steps."""
        shifts = np.diag(self.steps)
        values = function(np.vstack([self.point, self.point + shifts / 2, self.point + shifts]))
        half, whole = np.split(values[1:] - values[0], 2)
        return np.asarray(((4 * half - whole).T / self.steps).T)

    @property
    def gradient(self) -> Array:
        return self.design @ self.loss.residuals(self.m)

    @property
    def hessian(self) -> Array:
        return (self.jacobian * self.loss.curvatures(self.m)) @ self.jacobian.T + self.bend


def expand(objective: Objective, point: Array, m: Array) -> Expansion:
    """By a parabola through three points along each unknown, and one more for each pair."""
    loss, count = objective.loss.settled(m), len(point)
    scales = loss.slopes(m)
    size = np.linalg.norm(scales * m)
    longest = np.minimum(
        STEP * np.maximum(np.abs(point), objective.typical), (objective.high - objective.low) / 4
    )
    h = np.where(point == 0, longest, np.minimum(STEP * np.abs(point), longest))
    offsets, changes = _along(objective, point, m, np.arange(count), h)
    faint = np.flatnonzero(
        (h < longest) & (np.linalg.norm(scales * changes[0], axis=1) < _FAINT * size)
    )
    offsets[:, faint], changes[:, faint] = _along(objective, point, m, faint, longest[faint])
    (a, b), (slope_a, slope_b) = offsets[..., None], changes / offsets[..., None]
    second = 2 * (slope_a - slope_b) / (a - b)
    heard = ~(np.linalg.norm(scales * changes[0], axis=1) <= _SILENT * size)
    jacobian = (slope_a - second * a / 2) * heard[:, None]
    pull = loss.residuals(m) * scales
    bend, shifts = np.diag(second @ pull), np.diag(offsets[0])
    pairs = list(combinations(range(count), 2))
    corners = objective.predict([point + shifts[i] + shifts[j] for i, j in pairs], RTOL)
    for (i, j), corner in zip(pairs, corners, strict=True):
        mixed = (corner - m - changes[0, i] - changes[0, j]) / (a[i] * a[j])
        bend[i, j] = bend[j, i] = mixed @ pull
    return Expansion(point, m, loss, offsets[0], jacobian, bend)


def _along(
    objective: Objective, point: Array, m: Array, moved: NDArray[np.intp], h: Array
) -> tuple[Array, Array]:
    """For each moved unknown, two offsets to good points in its bounds, and the changes in m."""
    axes, offsets = np.eye(len(point))[moved], np.outer((1, -1), h)
    changes = np.full((2, len(moved), len(m)), np.nan)
    for pair in (1, -1), (1, 2), (-1, -2):
        trial = np.outer(pair, h)
        values = point[moved] + trial
        within = (objective.low[moved] <= values) & (values <= objective.high[moved])
        if (due := within.all(axis=0) & np.isnan(changes).any(axis=(0, 2))).any():
            points = point + trial[:, due, None] * axes[due]
            found = objective.predict(points.reshape(-1, len(point)), RTOL)
            offsets[:, due], changes[:, due] = trial[:, due], found.reshape(2, -1, len(m)) - m
    return offsets, changes


def _newton_step(objective: Objective, here: Expansion) -> tuple[Array, float]:
    """The point within the bounds where the local parabola is lowest, and its fall in cost."""
    point, gradient = here.point, here.gradient
    norms = np.linalg.norm(here.design, axis=1)
    pinned = np.where(gradient > 0, point <= objective.low, point >= objective.high)
    free: NDArray[np.bool_] = ~pinned & (norms > 0)
    if not free.any():
        return point, 0.0
    norms, design = norms[free], here.design[free] / norms[free, None]
    hessian = here.hessian[np.ix_(free, free)] / np.outer(norms, norms)
    curvatures, axes = np.linalg.eigh(design @ design.T)
    if curvatures[0] > _FLAT and np.isfinite(hessian).all():
        exact = np.linalg.eigh(hessian)
        if exact[0][0] > curvatures[0] / 100:
            curvatures, axes = exact
    flat = curvatures <= _FLAT
    roots = np.sqrt(np.where(flat, 1.0, curvatures))
    target = np.where(flat, 0.0, -axes.T @ (gradient[free] / norms) / roots)
    low, high = objective.low[free], objective.high[free]
    room = (low - point[free]) * norms, (high - point[free]) * norms
    length = np.linalg.norm(target) or 1.0  # SciPy's tolerance is absolute
    best = lsq_linear(
        roots[:, None] * axes.T, target / length, (room[0] / length, room[1] / length), "bvls"
    )
    inside = np.clip(point[free] + best.x * length / norms, low, high)
    moved = point.copy()
    touching = _ON_BOUND * here.sizes[free]
    moved[free] = np.select(
        [inside - low < touching, high - inside < touching], [low, high], inside
    )
    return moved, float(target @ target - 2 * best.cost * length**2)


def refine(objective: Objective, point: Array) -> tuple[Expansion, bool]:
    """The expansion at the minimum near a point, and whether that minimum was reached."""
    here = expand(objective, point, objective.predict([point], RTOL)[0])
    for _ in range(_ITERATIONS):
        if not (np.isfinite(here.design).all() and math.isfinite(here.cost)):
            return here, False
        moved, fall = _newton_step(objective, here)
        step = moved - here.point
        if (np.abs(step) <= _LAST_STEP * here.sizes).all():
            m = here.m + step @ here.jacobian
            last = replace(here, point=moved, m=m, loss=objective.loss.settled(m))
            return last if math.isfinite(last.cost) else here, True
        to_gain = here.loss.rise(here.cost + fall, here.cost, PRECISION)
        # What the solver's error alone can add to the cost.
        noise = RTOL * np.abs(here.loss.residuals(here.m) * here.loss.slopes(here.m) * here.m).sum()
        for _ in range(_HALVINGS):
            m = objective.predict([moved], RTOL)[0]
            if objective.cost(m) <= here.cost + noise:
                break
            moved = (moved + here.point) / 2
        else:
            break
        here = expand(objective, moved, m)
    return here, to_gain <= _SETTLED and bool(np.isfinite(here.design).all())
