"""Local stability of an equilibrium of D^a y = f(y).

It is asymptotically stable if det(diag(s^a_i) - J) has no root with Re s >= 0. For one order
that is Matignon's criterion |arg λ| > a π/2 for every eigenvalue.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fractb.checks import Array

_ANGLE = 1e-7  # a root this near the imaginary axis counts as on it


class Stability(NamedTuple):
    eigenvalues: Any
    stable: bool | None
    critical_order: float


def restricted(slopes: Array, laws: Array) -> Array:
    """J on the perturbations that keep the totals. This drops one zero eigenvalue for each."""
    pivots = [int(np.flatnonzero(law)[0]) for law in laws]
    kept = [i for i in range(len(slopes)) if i not in pivots]
    return np.asarray(slopes[np.ix_(kept, kept)] - slopes[np.ix_(kept, pivots)] @ laws[:, kept])


def assess(slopes: Array, laws: Array, orders: Sequence[float]) -> Stability:
    if not np.isfinite(slopes).all():
        return Stability(np.full(len(slopes), np.nan + 0j), None, math.nan)
    values = np.sort_complex(np.linalg.eigvals(restricted(slopes, laws)))[::-1]
    # The diagonal gives the size of the terms that cancelled, should every eigenvalue be zero.
    size = max(np.abs(values).max(initial=0), np.abs(np.diag(slopes)).max())
    moving = values[np.abs(values) > 1e-11 * size]
    singular = len(moving) < len(values)
    angle = float(np.abs(np.angle(moving)).min(initial=math.pi))
    if len(set(orders)) == 1:
        margin = angle - orders[0] * math.pi / 2
        unstable, borderline = margin < -_ANGLE, margin <= _ANGLE
    else:
        sizes = np.abs(moving).min(initial=size or 1.0), np.abs(slopes).sum(axis=1).max() or 1.0
        inside, around = (
            _roots_within(slopes, laws, np.array(orders), math.pi / 2 + shift, sizes, singular)
            for shift in (-_ANGLE, _ANGLE)
        )
        unstable, borderline = inside > 0, around > 0
    stable = False if unstable else None if borderline or singular else True
    return Stability(values, stable, 2 * angle / math.pi)


def _roots_within(
    slopes: Array,
    laws: Array,
    orders: Array,
    angle: float,
    sizes: tuple[float, float],
    singular: bool,
) -> int:
    """Count the roots with |arg s| < angle, s != 0, by the argument principle along that ray."""

    def log_det(log_radius: Array) -> Any:
        powers = np.outer(log_radius + 1j * angle, orders)
        shrink = np.maximum(powers.real, 0)  # rows are scaled to stay finite
        matrix = -slopes * np.exp(-shrink)[:, :, None] + 0j
        matrix[:, range(len(orders)), range(len(orders))] += np.exp(powers - shrink)
        for law in laws:  # c J = 0, so this row is c s^a with no cancellation
            pivot, logs = np.flatnonzero(law)[0], np.where(law != 0, powers, -np.inf)
            shrink[:, pivot] = logs.real.max(axis=1)
            matrix[:, pivot] = law * np.exp(logs - shrink[:, pivot, None])
        sign, size = np.linalg.slogdet(matrix)
        return size + shrink.sum(axis=1) + 1j * np.angle(sign)

    def changes(logs: Any) -> Any:
        steps = np.diff(logs)
        return steps.real + 1j * ((steps.imag + math.pi) % (2 * math.pi) - math.pi)

    low, high = math.log(sizes[0]) - (9 if singular else 16), math.log(sizes[1] * len(orders)) + 8
    ends = np.outer([low, high], [1 / orders.min(), 1 / orders.max()])
    start = ends[0, 1] if singular else ends[0].min()
    x = np.linspace(
        start, ends[1].max(), min(int(8 * orders.max() * (ends[1].max() - start)) + 50, 4000)
    )
    logs = np.concatenate([log_det(piece) for piece in np.array_split(x, len(x) // 32)])
    for _ in range(40):
        steps = changes(logs)
        bend = np.abs(np.diff(steps.real / np.diff(x), prepend=0, append=0))
        bend[[0, -1]] = 0
        # Two close roots can turn the phase by a whole circle unseen, but they dent the modulus.
        rough = (np.abs(steps.imag) > 0.5) | (np.maximum(bend[:-1], bend[1:]) * np.diff(x) > 0.5)
        at = np.flatnonzero(rough & (np.diff(x) > 1e-11))
        if not at.size:
            break
        middles = (x[at] + x[at + 1]) / 2
        x, logs = np.insert(x, at + 1, middles), np.insert(logs, at + 1, log_det(middles))
    steps = changes(logs)
    power_at_zero = steps[0].real / (x[1] - x[0])
    return round((angle * (orders.sum() - power_at_zero) - steps.imag.sum()) / math.pi)
