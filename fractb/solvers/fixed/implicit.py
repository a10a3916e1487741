"""Implicit steps: solve y = known + gain f(t, y) to round-off by Newton's method."""

import math
from typing import Any, NamedTuple

from fractb.checks import Array
from fractb.native.frame import STATE, TIME, evaluate
from fractb.native.jit import inlined, kernel
from fractb.native.linalg import LANES, copy, lu_factor, lu_solve
from fractb.solvers.evaluation import DONE, EPS, NOT_CONVERGED, RAISED, jacobian
from fractb.solvers.fixed.history import Grid, History, known, open_block, record, remember, time_of


class Newton(NamedTuple):
    gain: Array  # (states,) h^a w_0
    base: Array  # the known part of the step
    last: Array  # y at the previous step
    slope: Array  # its change over that step
    update: Array
    matrix: Array  # (states, states) the factors of 1 - gain df/dy, kept from step to step
    pivots: Any


@inlined
def _iterate(rhs: Array, exact: Array, newton: Newton, counts: Any, fresh: bool) -> int:
    """Newton's method from the y in the frame: with the stored matrix, or fresh ones."""
    gain, base, _, _, update, matrix, pivots = newton
    n = len(gain)
    y, f = rhs[STATE : STATE + n], rhs[STATE + n : STATE + 2 * n]
    previous, renew = math.inf, fresh
    for iteration in range(100 if fresh else 5):
        if not evaluate(rhs):
            return RAISED
        counts[2] += 1
        poison = 0.0
        for i in range(n):
            poison += 0.0 * f[i]
        if poison != 0.0:
            if iteration == 0 or not fresh:
                return NOT_CONVERGED
            for i in range(n):  # the update left the domain of f: take half of it back
                update[i] *= 0.5
                y[i] -= update[i]
            continue
        for i in range(n):
            update[i] = base[i] + gain[i] * f[i] - y[i]
        if renew:
            if not jacobian(rhs, exact, matrix):
                return RAISED
            counts[3] += 1
            for i in range(n):
                for j in range(n):
                    matrix[i, j] = (i == j) - gain[i] * matrix[i, j]
            lu_factor(matrix, pivots)
        lu_solve(matrix, pivots, update)
        size = spill = largest = 0.0
        for i in range(n):
            size = max(size, abs(update[i]) / (abs(y[i]) + abs(base[i]) + 1e-300))
            spill += abs(update[i])
            largest = max(largest, abs(y[i]) + abs(base[i]))
        # Cancellation inside f can leave a floor that no iteration gets under.
        at_floor = fresh and size > 0.5 * previous and spill <= 1e-13 * largest
        if not renew and math.isfinite(spill) and (size <= 16 * EPS or at_floor):
            return DONE
        if not math.isfinite(spill) or (not fresh and size > 0.02 * previous):
            return NOT_CONVERGED
        renew = fresh and not renew if size < 1e-4 else fresh
        previous = size
        for i in range(n):
            y[i] += update[i]
    return NOT_CONVERGED


@kernel("the implicit steppers")
def implicit_steps(
    rhs: Array, exact: Array, history: History, grid: Grid, newton: Newton, last: int
) -> int:
    """Advance to step `last`."""
    n = len(newton.gain)
    y, f = rhs[STATE : STATE + n], rhs[STATE + n : STATE + 2 * n]
    for done in range(grid.progress[0], last):
        lane = done & (LANES - 1)
        if lane == 0:
            open_block(history, done)
        rhs[TIME] = time_of(grid, done + 1)
        for i in range(n):
            newton.base[i] = known(history, 1, i, 0, lane)
            y[i] = newton.last[i] + newton.slope[i]
        for attempt in range(2):
            if attempt:
                copy(y, newton.last)
            status = _iterate(rhs, exact, newton, grid.progress, attempt > 0 or done == 0)
            if status != NOT_CONVERGED:
                break
        if status != DONE:
            return status
        for i in range(n):
            remember(history, 1, i, lane, f[i])
            newton.slope[i], newton.last[i] = y[i] - newton.last[i], y[i]
        record(grid, done + 1, y)
    return DONE
