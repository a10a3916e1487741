"""Solve an implicit stage, y = base + weight f(t, y), to round-off by Newton's method.

Three attempts are made, each surer and dearer than the last: with the matrix of an earlier step,
with a fresh one at each iterate, and with that and updates cut short until the residual falls.
The last is for a root such as that of y = base - sqrt(y), where full updates go round in a circle.
"""

import math

from fractb.native.hints import expect_short_loops
from fractb.native.jit import Routine, helper, inlined
from fractb.native.lanes import larger
from fractb.solvers.fixed.boundary import (
    HALVINGS,
    LONGEST_OVERSHOOT,
    earlier,
    evaluate_inside,
    may_rest,
    size_of,
)
from fractb.solvers.fixed.state import Run
from fractb.solvers.linear.calls import diagonal, factor, linearise, solve
from fractb.solvers.status import DONE, EPS, NOT_CONVERGED, RAISED

_KEPT, _FRESH, _DAMPED = range(3)
_EVALUATIONS = (5, 100, 500)  # the most that each attempt takes
_CONVERGED = 16 * EPS  # the size of an update, relative to its state
_LOST = EPS / 2  # a residual that is lost in the round-off of the base, over the size of its state
_CONTRACTION = 0.02  # slower than this, a fresh matrix costs less than going on with a kept one
# Cancellation inside f can leave a floor that no iteration gets under. Updates that no longer
# halve are at it if they are below this share of the largest state.
_STALLED, _FLOOR = 0.5, 1e-13
# Where df/dy is huge, as sqrt(y) makes it near 0, updates are tiny however wrong y is. So they
# prove nothing of a residual above this share of the largest state.
_SUSPECT = 1e-8
_SMALLEST_SHARE = 1e-6  # of the largest state, in the scale of a residual
_NEIGHBOURS = 1e-3  # and in the terms of f, for a state that passes through 0
_TINY, _HUGE = 1e-300, 1e307  # past these, the scales of residuals underflow or overflow


@Routine
def implicit_stage(run: Run, remaining: int) -> int:
    """On entry y holds the base. On success y and f are those of the stage."""
    expect_short_loops()
    newton, y, status = run.newton, run.y, NOT_CONVERGED
    for i in range(len(y)):
        newton.base[i] = y[i]
    for attempt in range(_KEPT if newton.factored else _FRESH, _DAMPED + 1):
        for i in range(len(y)):
            last = earlier(run, i, 1)
            y[i] = last + (last - earlier(run, i, 2)) if attempt == _KEPT else last
            run.boundary.outward[i] = 0.0
        status = _iterate(run, attempt)
        if status != NOT_CONVERGED:
            break
    return status


@inlined
def _iterate(run: Run, attempt: int) -> int:
    newton, y = run.newton, run.y
    previous, best, halvings = math.inf, math.inf, 0
    for count in range(_EVALUATIONS[attempt]):
        status = evaluate_inside(run, math.inf)  # the residual judges an overshoot
        newton.evaluations += 1
        if status == RAISED:
            return status
        largest = _set_residual(run)
        misfit = _misfit(run, largest) if attempt == _DAMPED else 0.0
        if status != DONE or largest > _HUGE or not misfit < best:
            if count == 0 or attempt == _KEPT:
                return NOT_CONVERGED
            halvings += 1
            _shorten_update(run, 0.5 if halvings < HALVINGS else 0.0)
            if halvings == HALVINGS:  # no float is nearer the root, or there is no root
                return evaluate_inside(run, math.inf) if best <= _SUSPECT else NOT_CONVERGED
            continue
        halvings = 0
        if attempt == _DAMPED:
            best = misfit
            if best <= EPS:
                return DONE
        if count > 0 or attempt == _KEPT:
            size, longest, trusted = _set_update(run, largest, attempt == _KEPT)
            if trusted and size <= _CONVERGED:
                return DONE
            if not size <= (_CONTRACTION if attempt == _KEPT else _STALLED) * previous:
                at_floor = attempt != _KEPT and longest <= _FLOOR * largest
                if trusted and (at_floor or _is_round_off(run, largest)):
                    return DONE
                if attempt == _KEPT:
                    return NOT_CONVERGED
            previous = size
        if attempt != _KEPT:
            if not linearise(newton.matrices, 0, run.rhs, newton.slopes):
                return RAISED
            factor(newton.matrices, 0, newton.weight)
            newton.factored, newton.jacobians = True, newton.jacobians + 1
            if not math.isfinite(_set_update(run, largest, attempt == _KEPT)[1]):
                return NOT_CONVERGED
        for i in range(len(y)):
            newton.anchor[i] = y[i]
            y[i] += newton.update[i]
    return NOT_CONVERGED


@inlined
def _set_residual(run: Run) -> float:
    """Returns the largest state. One that is held at an edge, and would go on, has no residual."""
    newton, outward, largest = run.newton, run.boundary.outward, 0.0
    for i in range(len(run.y)):
        residual = newton.base[i] + newton.weight[i] * run.f[i] - run.y[i]
        if outward[i] != 0 and not (
            outward[i] * residual >= 0 and may_rest(run, i, residual, LONGEST_OVERSHOOT)
        ):
            outward[i] = 0.0
        if outward[i] != 0 or abs(residual) <= _LOST * run.sizes[i]:
            residual = 0.0
        newton.residual[i] = residual
        largest = larger(largest, abs(run.y[i]) + abs(newton.base[i]))
    return largest


@helper
def _set_update(run: Run, largest: float, kept: bool) -> tuple[float, float, bool]:
    """Returns its largest entry, relative and absolute, and whether to believe it."""
    expect_short_loops()
    newton, y, update = run.newton, run.y, run.newton.update
    for i in range(len(y)):
        update[i] = newton.residual[i]
    solve(newton.matrices, 0, update)
    size, longest, trusted = 0.0, 0.0, True
    for i in range(len(y)):
        if run.boundary.outward[i] != 0:
            update[i] = 0.0
        length = abs(update[i])
        size = larger(size, length / (abs(y[i]) + abs(newton.base[i]) + _TINY))
        longest = larger(longest, length if length < math.inf else math.inf)  # a NaN too
        if abs(newton.residual[i]) > _SUSPECT * largest and (kept or length > abs(y[i])):
            trusted = False
    return size, longest, trusted and longest < math.inf


@helper
def _is_round_off(run: Run, largest: float) -> bool:
    """Whether each residual is as small as the terms of a stiff f, which cancel, allow."""
    newton = run.newton
    diagonal(newton.matrices, 0, newton.slope)
    for i in range(len(run.y)):
        size = abs(run.y[i]) + _NEIGHBOURS * largest
        terms = abs(newton.base[i]) + abs(run.y[i]) + abs(newton.weight[i] * newton.slope[i]) * size
        if abs(newton.residual[i]) > _CONVERGED * terms:
            return False
    return True


@inlined
def _misfit(run: Run, largest: float) -> float:
    """The largest residual, each relative to the round-off in its state's memory."""
    newton, worst = run.newton, 0.0
    for i in range(len(run.y)):
        scale = size_of(run, i) + abs(newton.base[i]) + _SMALLEST_SHARE * largest + _TINY
        worst = larger(worst, abs(newton.residual[i]) / scale)
    return worst


@inlined
def _shorten_update(run: Run, share: float) -> None:
    newton = run.newton
    for i in range(len(run.y)):
        newton.update[i] *= share
        run.y[i] = newton.anchor[i] + newton.update[i]
