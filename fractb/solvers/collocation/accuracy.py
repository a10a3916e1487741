"""Errors in collocation: what a step may have, what it has, and the global estimate."""

import math

from fractb.native.jit import call, helper, inlined
from fractb.native.lanes import LANES, highest, larger, smaller, total
from fractb.native.views import Rows
from fractb.solvers.collocation.state import Run, Stages
from fractb.solvers.status import EPS

TINY = 1e-300  # keeps a scale above zero
# A state that has kept its sign is followed to this relative accuracy even below atol: an
# infection that dips to 1e-30 can come back, and long stiff steps would damp it away unseen.
_RELATIVE_CAP = 1e-4
_SMALLEST_FOLLOWED = 1e-200  # below this the cap lapses, before anything underflows
# A state that loses a tenth in a step this short, for the time elapsed, is reaching zero.
_LAST_GASP, _LOSS = 1e-10, 0.9
_APART = 0.5  # of a state: the two solutions differ so only as one of them reaches zero
_SLAVED = 1e-13  # a state that stiffness damps so much has no past of its own to come back from
_ATOL_FROM_ZERO = 1e-40  # with atol = 0, since nothing is relative to zero
_LEVEL = 0.01  # of a state's largest size in a step: the least that rtol refers to
_NOISE_IN_STEP, _NOISE_IN_ITERATION = 32.0, 2.0  # round-offs that each may have on top
# The weights of the two measures of a step's error, set so that they bound it on the test
# problems. In a first step f is too rough for either to be sharp.
_TOP, _TOP_FIRST = 0.5, 5.0
_GAP = 4.0
# Of the span. Two terms of nearly one order make a hidden state with a layer that no step resolves;
# what it does this early has no effect on the others.
_UNSEEN = 1e-240
_LEFT_OVER = 0.1  # of the tolerance: an iteration leaves less, unless the tolerance then falls
_CARRIED = 0.02  # of f: the error with which a first step's ordinary integrals meet t^b
# Truncation leaves the fine solution far better than the coarse one, and round-off does not. A step
# is noisy if its fine error is _ALIKE of the coarse one, and large enough to hold back the next.
_ALIKE, _HOLDING = 0.3, 2e-3
_NOISIER, _CALMER = 3.0, 0.7  # what a noisy step, and any other, does to the round-off allowed for
_NOISIEST = 1e7  # more is no round-off, but a switch that chatters
_CLOSING = 1e-6  # of the time elapsed: shorter steps are closing in on a pole or a switch
# Round-offs in Y that a unit of g h^b |df/dy| can explain, and the most that any can.
_EXPLAINED, _MOST_EXPLAINED = 30.0, 1e11
_AMPLIFIED = 500.0  # local_error magnifies such noise, and must still stay well below its aim
_FADING = 0.9  # of that allowance, by the step
_AT_EDGE = 1e-10  # of t: an error this near an edge counts only for what lasts of it
_ROUNDINGS = 4.0  # in the inputs and the output, which both solutions share


@helper
def start_tolerance(run: Run) -> None:
    for i in range(len(run.goal.atol)):
        atol, from_zero = run.goal.atol[i], run.equation.first[i] == 0
        run.tolerance.atol[i] = _ATOL_FROM_ZERO if from_zero and atol == 0 else atol
        run.tolerance.cap[i] = math.inf if from_zero else _RELATIVE_CAP
        run.tolerance.rooted[i], run.tolerance.floor[i], run.tolerance.noisiness[i] = 0, 0.0, 1.0


@inlined
def _sizes(stages: Stages, i: int) -> tuple[float, float, float]:
    """Over the step: the size that rtol refers to, the largest size, and the round-off."""
    start, end = abs(stages.y[i]), abs(stages.Y[i, stages.rule.size - 1])
    largest = larger(start, highest(abs(stages.Y[i])))
    noise = EPS * (largest + stages.history.bulk[i] * stages.damping[i]) + TINY
    return larger(smaller(start, end), _LEVEL * largest), largest, noise


@inlined
def set_tolerance(run: Run, stages: Stages, i: int) -> None:
    tolerance = run.tolerance
    level, _, noise = _sizes(stages, i)
    allowed = tolerance.atol[i] + run.goal.rtol * level
    if level > _SMALLEST_FOLLOWED:
        allowed = smaller(allowed, tolerance.cap[i] * level)
    allowed *= run.goal.tightening
    tolerance.scale[i] = (
        allowed + _NOISE_IN_STEP * noise * tolerance.noisiness[i] + tolerance.floor[i]
    )
    # Without those two, or the fine solution would stay at its guess and hide the error.
    tolerance.tight[i] = stages.share * allowed + _NOISE_IN_ITERATION * noise


@helper
def local_error(run: Run, stages: Stages) -> float:
    """A step's error over its tolerance, by two measures; NaN if Y is not finite.

    One is the top Legendre coefficient of the interpolant of y. The other is the effect on Y of
    the gap between f at the step's start and its polynomial there, which also sees a jump before
    the first node.
    """
    rule, step, scale = stages.rule, run.step, run.tolerance.scale
    end, first, error, poison = rule.size - 1, run.clock.offset == 0, 0.0, 0.0
    states = run.goal.judged if run.clock.offset + step.h < _UNSEEN else len(scale)
    for i in range(states):
        Y, F, order, depth = stages.Y[i], stages.F[i], run.equation.order[i], run.kernel.depth[i]
        gap = stages.f[i] - total(rule.at_start * F)
        if not math.isfinite(gap):  # f is singular at the start
            gap = F[0] - F[end]
        shape, effect = rule.nodes, _GAP * stages.history.defect[run.kernel.kind[i]]
        if first:
            shape, effect = shape ** smaller(order, 1.0), rule.live
            if 0 < depth > order - 1:
                gap = abs(gap) + _CARRIED * abs(F[end]) * step.h ** (1.0 - depth)
        step.residual[i] = step.gain[i] * gap * effect
        weights = rule.legendre[end] / shape
        noise = total(abs(weights) * (abs(Y) + stages.history.bulk[i] * stages.damping[i]))
        top = abs(total(weights * (Y - stages.y[i]))) - EPS * noise
        if stages.leftover[i] > _LEFT_OVER * scale[i]:  # y has collapsed, and no step removes this
            top -= abs(total(weights)) * stages.leftover[i]
        stages.errors[i] = top * (_TOP_FIRST if first else _TOP)
        poison += 0.0 * top
    for i in range(states, len(scale)):
        step.residual[i] = stages.errors[i] = 0.0
    if run.control.stiff:
        call(run.newton.damp, run, stages)
    for i in range(states):
        stages.errors[i] = larger(highest(abs(step.residual[i])), stages.errors[i]) / scale[i]
        error = larger(error, stages.errors[i])
    return error + poison


@helper
def follow_noise(run: Run) -> None:
    """Cancellation inside f, or in the history, can exceed the tolerance. Shorter steps hardly
    reduce it, so allow for it; the global estimate still shows what it does."""
    tolerance, clock = run.tolerance, run.clock
    telling = 0 < _CLOSING * clock.offset < run.step.h and not clock.stalled
    for i in range(len(tolerance.cap)):
        tolerance.floor[i] *= _FADING
        if not (telling and run.fine.errors[i] > larger(_ALIKE * run.coarse.errors[i], _HOLDING)):
            tolerance.noisiness[i] = larger(_CALMER * tolerance.noisiness[i], 1.0)
        elif tolerance.noisiness[i] < _NOISIEST:
            tolerance.noisiness[i] *= _NOISIER
        else:  # all of the state is round-off, as where symmetry makes it zero
            tolerance.cap[i] = math.inf


@helper
def admit_noise(run: Run, stages: Stages, update: Rows, stiffness: float) -> None:
    """Newton's updates have stopped shrinking. If the terms of f, which are about |df/dy| |y|, are
    large enough to explain that, these updates are the round-off in Y."""
    largest = usual = 0.0
    for i in range(len(update)):
        _, _, noise = _sizes(stages, i)
        largest, usual = larger(largest, highest(abs(update[i]))), larger(usual, noise)
    if largest < smaller(_EXPLAINED * stiffness, _MOST_EXPLAINED) * usual:
        for i in range(len(update)):
            floor = run.tolerance.floor
            floor[i] = larger(floor[i], _AMPLIFIED * highest(abs(update[i])))
            set_tolerance(run, stages, i)


@helper
def judge_step(run: Run, local: float) -> None:
    """Estimate the accepted step's global error, as the fine solution less the coarse one."""
    fine, clock, tolerance, verdict = run.fine, run.clock, run.tolerance, run.verdict
    at_edge = run.step.since[LANES - 1] < _AT_EDGE * abs(clock.origin) and not clock.stalled
    judged = 0 if at_edge else run.goal.judged
    for i in range(len(fine.y)):
        y, Y = fine.y[i], fine.Y[i]
        level, largest, noise = _sizes(fine, i)
        apart = abs(Y - run.step.guide[i])
        error = highest(apart)
        if clock.offset == 0:  # the guide does not have the layer's shape
            error = larger(apart[LANES - 1], local * tolerance.scale[i])
        drift = abs(Y[LANES - 1] - y) * clock.offset / run.step.h  # from the rounding of time
        error += noise + EPS * ((_ROUNDINGS - 1) * largest + drift)
        fine.mesh.error[clock.steps, i] = error
        ratio = error / (tolerance.atol[i] + run.goal.rtol * level + 2 * TINY)
        if ratio > verdict.worst and i < judged:
            if verdict.worst <= 1:
                verdict.first_miss = clock.steps
            verdict.worst, verdict.step, verdict.state = ratio, clock.steps, i
        crossed = highest(Y if y < 0 else -1.0 * Y) >= 0 and largest > _SMALLEST_FOLLOWED
        ending = run.step.h < _LAST_GASP * clock.offset and abs(Y[LANES - 1]) < _LOSS * abs(y)
        lost = apart[LANES - 1] > _APART * abs(Y[LANES - 1]) + _SMALLEST_FOLLOWED
        if crossed or ending or lost or fine.damping[i] < _SLAVED:
            tolerance.cap[i] = math.inf
        if ending and tolerance.atol[i] == 0:
            tolerance.atol[i] = abs(y)
