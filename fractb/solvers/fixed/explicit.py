"""Explicit steps: predict by the first rule, then correct by the last."""

from numba import intp

from fractb.checks import Array
from fractb.native.frame import STATE, TIME, evaluate
from fractb.native.jit import inlined, kernel
from fractb.native.linalg import LANES
from fractb.solvers.evaluation import DONE, NOT_FINITE, RAISED
from fractb.solvers.fixed.history import Grid, History, known, open_block, record, remember, time_of


@inlined
def _steps(
    rhs: Array,
    history: History,
    rules: int,
    grid: Grid,
    gain: Array,
    base: Array,
    corrections: int,
    last: int,
) -> int:
    n = len(gain)
    y, f = rhs[STATE : STATE + n], rhs[STATE + n : STATE + 2 * n]
    for done in range(grid.progress[0], last):
        lane = done & (LANES - 1)
        if lane == 0:
            open_block(history, done)
        rhs[TIME] = time_of(grid, done + 1)
        for i in range(n):
            y[i] = known(history, rules, i, 0, lane)
            if rules > 1:
                base[i] = known(history, rules, i, 1, lane)
        for _ in range(corrections):
            if not evaluate(rhs):
                return RAISED
            for i in range(n):
                y[i] = base[i] + gain[i] * f[i]
        if not evaluate(rhs):
            return RAISED
        poison = 0.0
        for i in range(n):
            remember(history, rules, i, lane, f[i])
            poison += 0.0 * y[i] + 0.0 * f[i]
        if poison != 0.0:
            return NOT_FINITE
        record(grid, done + 1, y)
    return DONE


@kernel("the explicit steppers")
def explicit_steps(
    rhs: Array, history: History, grid: Grid, gain: Array, base: Array, corrections: int, last: int
) -> int:
    """Advance to step `last`. A correction is y = known + gain f(t, y), with gain = h^a w_0."""
    if corrections:
        return _steps(rhs, history, intp(2), grid, gain, base, corrections, last)
    return _steps(rhs, history, intp(1), grid, gain, base, corrections, last)
