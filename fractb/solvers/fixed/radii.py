"""Estimate the spectral radius of diag(gain) df/dy at many points, in O(states) for each.

This is the power method, with differences of f for the products. A complex pair makes the growth
per product swing, so the last two are averaged.
"""

import math

import numpy as np

from fractb.checks import Array
from fractb.native.frame import TIME, Function, evaluate, failure_of
from fractb.native.hints import expect_short_loops
from fractb.native.jit import Routine
from fractb.native.lanes import larger
from fractb.native.record import Indices, Record, Vector
from fractb.native.views import Grid, Integers, Numbers
from fractb.solvers.linear.spectrum import SMALLEST_SHARE, STEP
from fractb.solvers.status import DONE, RAISED

_PRODUCTS = 6  # give the radius to within a factor of about 2
_NO_GROWTH = 1e-100  # spares a division by 0
_NO_SIZE = 1e-200  # states below this give no scale for a difference
_HELD = np.empty(0, np.int64)


class _Powers(Record):
    rhs: Vector  # the frame of f, and its slots
    y: Numbers
    f: Numbers
    past: Numbers
    sources: Integers  # the state that each delayed one moves with; none if they stay
    t: Numbers  # (points,)
    points: Grid  # (points, states and then delayed states)
    least: Numbers  # (points,) the size that a state near 0 is taken to have
    gain: Numbers  # (states,)
    start: Numbers  # the first direction
    direction: Numbers
    unmoved: Numbers  # f at the point
    squares: Numbers  # (points,) of the radii


def spectral_radii(
    rhs: Function, t: Array, points: Array, gain: Array, sources: Indices = _HELD
) -> Array:
    """points[k] holds the states at t[k], and then any delayed states.

    Those are held, unless `sources` gives the state that each is to move with.
    """
    n = len(gain)
    largest = np.abs(points[:, :n]).max(axis=1)
    powers = _Powers(
        rhs=rhs.frame,
        y=rhs.y[:, 0],
        f=rhs.f[:, 0],
        past=rhs.past[:, 0],
        sources=sources[: len(rhs.past)],
        t=t,
        points=np.ascontiguousarray(points),
        least=np.where(largest > _NO_SIZE, SMALLEST_SHARE * largest, 1.0),
        gain=gain,
        start=0.3 + (0.618 * np.arange(n) ** 2.0) % 0.7,  # positive, and like no eigenvector
        direction=np.empty(n),
        unmoved=np.empty(n),
        squares=np.empty(len(t)),
    )
    if _iterate(powers) == RAISED:
        raise failure_of([rhs])
    return np.asarray(np.sqrt(powers.squares))


@Routine
def _iterate(powers: _Powers) -> int:
    expect_short_loops()
    y, f, direction = powers.y, powers.f, powers.direction
    for k in range(len(powers.t)):
        point, least, growth = powers.points[k], powers.least[k], 1.0
        powers.rhs[TIME] = powers.t[k]
        for j in range(len(powers.past)):
            powers.past[j] = point[len(y) + j]
        for i in range(len(y)):
            y[i] = point[i]
        if not evaluate(powers.rhs):
            return RAISED
        for i in range(len(y)):
            powers.unmoved[i], direction[i] = f[i], powers.start[i]
        for _ in range(_PRODUCTS):
            for i in range(len(y)):
                y[i] = point[i] + STEP * (abs(point[i]) + least) * direction[i] / growth
            for j in range(len(powers.sources)):
                i = powers.sources[j]
                powers.past[j] = point[len(y) + j] + (y[i] - point[i])
            if not evaluate(powers.rhs):
                return RAISED
            previous, growth = growth, _NO_GROWTH
            for i in range(len(y)):
                slope = (f[i] - powers.unmoved[i]) / (STEP * (abs(point[i]) + least))
                direction[i] = powers.gain[i] * slope if abs(slope) < math.inf else 0.0
                growth = larger(growth, abs(direction[i]))
            powers.squares[k] = growth * previous
    return DONE
