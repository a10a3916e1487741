"""Collocation's loop over steps: try one, judge it, choose the next."""

import math
from typing import Any

import numpy as np

from fractb.native.frame import STATE, TIME, evaluate
from fractb.native.jit import helper, kernel
from fractb.native.linalg import LANES, copy, dot, fill
from fractb.solvers.collocation.dense import ERROR, START, Mesh, interpolate
from fractb.solvers.collocation.memory import absorb, close_step, local_weights, recall, tabulate
from fractb.solvers.collocation.newton import EASY, level_of, norm, precondition, solve_stages
from fractb.solvers.collocation.stages import DEFECT, LEVELS, Rule, Stages, System, Work
from fractb.solvers.evaluation import DONE, EPS, NOT_FINITE, PAUSED, RAISED, STALLED
from fractb.solvers.exponentials import FORGOTTEN, LUMPED, SPACING, kernel_weights

# Where a run stands between calls. offset, h and longest are in units of the span.
CLOCK = np.dtype(
    [
        *((name, "f8") for name in ("span", "origin", "edge", "offset", "carry")),
        *((name, "f8") for name in ("h", "longest", "last_h", "last_error", "worst")),
        *(
            (name, "i8")
            for name in ("modes", "weighted", "first_miss", "worst_step", "worst_state")
        ),
        *(
            (name, "?")
            for name in ("fractional", "forced", "stiff", "laboured", "retrying", "left_domain")
        ),
    ],
    align=True,
)
HUGE = 1e280  # a state this large is about to overflow
_AIM = 0.15  # of the tolerance, for the next step's error
_EXPONENT = 0.1  # how the error follows the step


@helper
def _local_error(rule: Rule, stages: Stages, system: System, work: Work, clock: Any) -> float:
    """A step's error over its tolerance, by two measures.

    One is the top Legendre coefficient of the interpolant of y. The other is the effect on Y of
    the gap between f at the step's start and its polynomial there, which also sees a jump before
    the first node. In a first step, f is too rough for either to be sharp, so both are widened.
    """
    s, first, error = rule.size, clock.offset == 0, 0.0
    effect = work.residual
    for i in range(len(system.orders)):
        power = min(system.orders[i], 1.0) if first else 1.0
        top = noise = 0.0
        for j in range(s):
            weight = rule.legendre[s - 1, j] / (
                rule.nodes[j] if power == 1 else rule.nodes[j] ** power
            )
            top += weight * (stages.Y[i, j] - stages.y[i])
            noise += abs(weight) * EPS * (abs(stages.Y[i, j]) + stages.bulk[i] * stages.damping[i])
        error = max(error, (abs(top) - noise) * (5.0 if first else 0.5) / work.scale[i])
        gap = stages.f[i] - dot(rule.at_start, stages.F[i])
        if not math.isfinite(gap):  # f is singular at the start
            gap = stages.F[i, 0] - stages.F[i, s - 1]
        if first and system.orders[i] % 1 > 0 and system.depth[i]:
            # The ordinary integrals above order 1 meet t^b, and carry that error to the end.
            gap = abs(gap) + 0.02 * abs(stages.F[i, s - 1]) * clock.h ** (1.0 - system.depth[i])
        for j in range(LANES):
            effect[i, j] = (
                system.gain[i] * gap * (1.0 if first else 4 * stages.weights[i, DEFECT, j])
            )
    if clock.stiff:
        precondition(s, stages, system, work, effect, work.krylov[0, 0])
    return max(norm(effect, work.scale), error)


@helper
def _extend_modes(
    rules: Any, pair: Any, system: System, work: Work, clock: Any, modes: int
) -> None:
    """Bring in the faster exponentials that a shorter step needs.

    They had forgotten all before the last step, so that step alone gives their sums.
    """
    if modes > clock.weighted:
        for i in range(len(system.orders)):
            b, amplitudes = system.orders[i] - system.depth[i], system.amplitudes[i]
            constant = kernel_weights(b, system.rates, amplitudes, clock.weighted, modes)
            for k in range(clock.weighted, modes):
                amplitudes[k] *= clock.span**b
            if clock.weighted == 0:
                system.steady[i] = constant * clock.span**b
        clock.weighted = modes
    for which in range(2):
        for i in range(len(system.orders)):
            fill(pair[which].sums[i, clock.modes : modes], 0.0)
        if clock.last_h > 0:
            tables, h = work.tables, clock.last_h
            tabulate(rules[which], system.rates[clock.modes : modes], h, tables, work.lanes)
            absorb(
                rules[which],
                pair[which],
                system,
                tables,
                -clock.modes,
                clock.modes,
                modes,
                h,
                work.lanes,
            )
    clock.modes = modes


@helper
def _try_step(
    rules: Any, pair: Any, system: System, work: Work, clock: Any, shift: int, modes: int
) -> tuple[int, float]:
    """Solve a step of length clock.h, coarse then fine. Returns the status and the error."""
    h, error, n = clock.h * clock.span, 0.0, len(system.orders)
    for i in range(n):
        system.gain[i] = h ** system.orders[i]
    coarse = rules[0].nodes[: rules[0].size]
    for which in range(2):
        rule, stages = rules[which], pair[which]
        if shift < 0:
            tabulate(rule, system.rates[:modes], clock.h, work.tables, work.lanes)
        decay = work.tables.decay[0:] if shift < 0 else rule.tables.decay[shift:]
        recall(rule, stages, system, decay, modes, h, work.lanes)
        for j in range(rule.size):
            since = clock.span * (clock.offset + (clock.carry + rule.nodes[j] * clock.h))
            t = system.times[j] = _inside(clock, clock.origin + since)
            # Just after an origin, floats are so sparse that sqrt(t - origin) would be a staircase.
            sparse = clock.forced and since < 1e-4 * abs(t) and t == clock.origin + since
            system.slips[j] = since - (t - clock.origin) if sparse else 0.0
            for i in range(n):
                stages.Y[i, j] = stages.y[i]
                if which:
                    start, values = pair[0].y[i], pair[0].Y[i]
                    guide = interpolate(
                        coarse, rules[0].barycentric, start, values, rule.nodes[j], 1.0
                    )
                    work.guide[i, j] = guide
                    stages.Y[i, j] = guide + (stages.y[i] - start) * (1 - rule.nodes[j])
        share = 1e-4 if which else 1e-2
        status, iterations = solve_stages(rule, stages, system, work, clock.stiff, share, which > 0)
        if status != DONE:
            return status, math.inf
        error = max(_local_error(rule, stages, system, work, clock), error)
        if not error <= 1:
            break
        clock.laboured = clock.laboured or iterations > EASY
    return DONE, error


@helper
def _inside(clock: Any, t: float) -> float:
    """Keep a time off the ends of its segment, so that f is taken on the right side of a jump."""
    return min(
        max(t, clock.origin + 4 * EPS * abs(clock.origin)), clock.edge - 4 * EPS * abs(clock.edge)
    )


@helper
def _store(fine: Stages, system: System, work: Work, clock: Any, mesh: Mesh, local: float) -> None:
    """Keep the fine solution with its global error, and track the worst error over the goal."""
    step = system.counts[2]
    mesh.times[step, 0], mesh.times[step, 1] = clock.origin, clock.span * clock.offset
    mesh.times[step, 2] = clock.span * clock.h
    for i in range(len(system.orders)):
        Y, values = fine.Y[i], mesh.values[step, i]
        copy(values, Y)
        level, largest = level_of(fine.y[i], Y)
        error = local * work.scale[i] if clock.offset == 0 else 0.0
        for j in range(LANES - 1 if clock.offset == 0 else 0, LANES):
            error = max(error, abs(Y[j] - work.guide[i, j]))
        # Both solutions share the rounding of their inputs and of time, so it is added.
        drift = abs(Y[LANES - 1] - fine.y[i]) * clock.offset / clock.h
        error += EPS * (4 * largest + drift + fine.bulk[i] * fine.damping[i])
        values[START], values[ERROR] = fine.y[i], error
        ratio = error / (system.goal[1, i] + system.goal[0, i] * level + 1e-300)
        if ratio > clock.worst:
            if clock.worst <= 1:
                clock.first_miss = step
            clock.worst, clock.worst_step, clock.worst_state = ratio, step, i
        for j in range(LANES):
            if not Y[j] * fine.y[i] > 0 and largest > 1e-150:
                system.cap[i] = math.inf
    system.counts[2] += 1


@helper
def _next_length(clock: Any, error: float) -> float:
    """After a success. The trend carries on the growth of a mesh that is geometric."""
    if clock.offset == 0:
        return clock.h * (2.0 if clock.fractional else 4.0)
    factor = (_AIM / error) ** _EXPONENT
    if clock.last_error > 0:
        trend = clock.h / clock.last_h * (clock.last_error / error) ** _EXPONENT
        factor *= min(max(trend, 0.7), 1 + clock.h / clock.offset)
    return clock.h * min(max(factor, 0.3), 1.4 if clock.retrying else 6.0)


@helper
def _shorter_length(clock: Any, lowest: float, error: float) -> float:
    """After a failure. In a first step the error falls only like a power h^a."""
    if clock.offset == 0:
        shrink = max(min(0.5 * _AIM / error, 0.1) if math.isfinite(error) else 0.03, 1e-12)
        return clock.h * max(shrink ** (1 / (2 * lowest) if clock.fractional else 0.3), 1e-40)
    return clock.h * (max((_AIM / error) ** _EXPONENT, 0.1) if math.isfinite(error) else 0.4)


@kernel("collocation")
def march(
    rules: Any, pair: Any, system: System, work: Work, clocks: Any, mesh: Mesh, attempts: int
) -> int:
    """Advance to the end of the segment, or until the attempts or the mesh's rows run out."""
    clock, n, lowest = clocks[0], len(system.orders), 1.0
    for i in range(n):
        lowest = min(lowest, system.orders[i])
    for which in range(2):
        if clock.weighted == 0:
            local_weights(rules[which], pair[which], system, work.lanes)
        if clock.offset == 0:
            system.rhs[TIME] = _inside(clock, clock.origin)
            copy(system.rhs[STATE:], pair[which].y)
            if not evaluate(system.rhs):
                return RAISED
            copy(pair[which].f, system.rhs[STATE + n : STATE + 2 * n])
    for _ in range(attempts):
        if system.counts[2] == len(mesh.times):
            break
        # A length on the lattice of the rates finds its tables ready.
        level = max(math.ceil(-math.log(min(clock.h, clock.longest)) / SPACING - 0.3), 0)
        if level >= LEVELS or clock.h < 1e-13 * clock.offset:
            return STALLED
        remaining = (clock.edge - clock.origin) / clock.span - clock.offset - clock.carry
        last = remaining <= (1.0001 if clock.retrying else 1.1) * system.lengths[level]
        clock.h = remaining if last else system.lengths[level]
        shift = -1 if last else LEVELS - level
        fastest = FORGOTTEN / (rules[1].nodes[0] * clock.h * system.rates[0])
        modes = int(math.log(fastest) / SPACING) + 1 if clock.fractional else LUMPED
        if modes > clock.modes:
            _extend_modes(rules, pair, system, work, clock, modes)
        status, error = _try_step(rules, pair, system, work, clock, shift, modes)
        if status == RAISED:
            return RAISED
        if not error <= 1:
            system.counts[3] += 1
            clock.left_domain = clock.left_domain or status == NOT_FINITE
            if status != DONE and not clock.stiff and clock.offset > 0:
                clock.stiff = True
            else:
                clock.h, clock.retrying = _shorter_length(clock, lowest, error), True
            continue
        _store(pair[1], system, work, clock, mesh, error)
        for which in range(2):
            rule, stages = rules[which], pair[which]
            close_step(rule, stages, system, clock.h, clock.span, work.lanes)
            if last:
                tabulate(rule, system.rates[:modes], clock.h, work.tables, work.lanes)
            tables = work.tables if last else rule.tables
            absorb(
                rule,
                stages,
                system,
                tables,
                max(shift, 0),
                modes - modes,
                modes,
                clock.h,
                work.lanes,
            )
        error, h = max(error, 1e-6), clock.h
        clock.left_domain = clock.left_domain and h < 1e-9
        clock.h = _next_length(clock, error)
        clock.last_h, clock.last_error = h, error if clock.offset > 0 else 0.0
        total = clock.offset + (h + clock.carry)
        clock.offset, clock.carry = total, (h + clock.carry) - (total - clock.offset)
        clock.modes, clock.retrying, clock.stiff = modes, False, clock.stiff or clock.laboured
        if last:
            return DONE
        for i in range(n):
            if abs(pair[1].y[i]) > HUGE:
                return STALLED
    return PAUSED
