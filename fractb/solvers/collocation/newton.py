"""Solve a collocation step's equations Y = known + h^a W f(Y).

Plain iteration serves while the step is not stiff. Otherwise it is Newton's method with df/dy at
every node. Its linear system couples all nodes and, with unequal orders, cannot be diagonalised.
A Krylov method solves it, preconditioned by the same system with the triangular `lower` in
place of W, which needs one states-by-states factorisation per node and no larger one.
"""

import math

from fractb.checks import Array
from fractb.native.frame import STATE, TIME, evaluate
from fractb.native.jit import helper
from fractb.native.linalg import (
    LANES,
    add_row,
    add_rows,
    add_scaled,
    dot,
    fill,
    lu_factor,
    lu_solve,
)
from fractb.solvers.collocation.stages import DIRECTIONS, Rule, Stages, System, Work
from fractb.solvers.evaluation import DONE, EPS, NOT_CONVERGED, NOT_FINITE, RAISED, jacobian

EASY = 16  # plain iterations past which Newton's method is cheaper


@helper
def _evaluate_nodes(s: int, stages: Stages, system: System, work: Work, linearise: bool) -> int:
    """Set F and the residual, and if asked the Jacobians and the preconditioner's factors."""
    rhs, n = system.rhs, len(system.orders)
    for j in range(s):
        rhs[TIME] = system.times[j]
        for i in range(n):
            rhs[STATE + i] = stages.Y[i, j]
        if not evaluate(rhs):
            return RAISED
        for i in range(n):
            stages.F[i, j] = rhs[STATE + n + i]
        if system.slips[j] != 0:  # interpolate between this float and the next
            rhs[TIME] += math.copysign(EPS * rhs[TIME], system.slips[j])
            if not evaluate(rhs):
                return RAISED
            share = system.slips[j] / (rhs[TIME] - system.times[j])
            for i in range(n):
                stages.F[i, j] += share * (rhs[STATE + n + i] - stages.F[i, j])
        if linearise:
            slopes, factors = work.slopes[j], work.factors[j]
            if not jacobian(rhs, system.exact, slopes):
                return RAISED
            for i in range(n):
                weight = system.gain[i] * stages.lower[i, j, j]
                for k in range(n):
                    factors[i, k] = -weight * slopes[i, k]
                factors[i, i] += 1
                stages.damping[i] = 1 / max(1.0, factors[i, i])
            lu_factor(factors, work.pivots[j])
    system.counts[0] += s
    system.counts[1] += s * linearise
    poison = 0.0
    for i in range(n):
        residual = work.residual[i]
        fill(residual, 0.0)
        add_rows(residual, stages.F[i, :s], stages.weights[i], LANES)
        for j in range(LANES):
            residual[j] = (stages.known[i, j] - stages.Y[i, j]) + system.gain[i] * residual[j]
        poison += 0.0 * residual[0] + 0.0 * residual[s - 1]
    return DONE if poison == 0.0 else NOT_FINITE


@helper
def level_of(start: float, values: Array) -> tuple[float, float]:
    """The size that a state's relative tolerance refers to over a step, and its largest size."""
    largest = abs(start)
    for value in values:
        largest = max(largest, abs(value))
    return max(min(abs(start), abs(values[-1])), 0.01 * largest), largest


@helper
def _set_scales(s: int, stages: Stages, system: System, work: Work, share: float) -> None:
    for i in range(len(system.orders)):
        level, largest = level_of(stages.y[i], stages.Y[i, :s])
        allowed = system.atol[i] + system.rtol[i] * level
        if level > 1e-200:
            allowed = min(allowed, system.cap[i] * level)
        noise = EPS * (largest + stages.bulk[i] * stages.damping[i]) + 1e-300
        work.scale[i] = allowed + 32 * noise
        work.tight[i] = share * allowed + 2 * noise


@helper
def norm(values: Array, scale: Array) -> float:
    """The largest |values[i, j]| / scale[i], or NaN."""
    result = poison = 0.0
    for i in range(len(scale)):
        largest = 0.0
        for j in range(LANES):
            largest = max(largest, abs(values[i, j]))
        result = max(result, largest / scale[i])
        poison += 0.0 * values[i, 0]
    return result + poison


@helper
def precondition(s: int, stages: Stages, system: System, work: Work, x: Array, g: Array) -> None:
    """Overwrite x by the solution of (1 - h^a L df/dy) x = x, node by node; g is df/dy x."""
    n, column = len(system.orders), work.column
    for j in range(s):
        for i in range(n):
            column[i] = x[i, j]
        lu_solve(work.factors[j], work.pivots[j], column)
        for i in range(n):
            g[i, j] = dot(work.slopes[j, i], column)
            add_row(x, i * LANES, system.gain[i] * g[i, j], stages.lower, (i * LANES + j) * LANES)
            x[i, j] = column[i]


@helper
def _newton_update(s: int, stages: Stages, system: System, work: Work, reduction: float) -> float:
    """Solve for the update of (Y, F) by generalised conjugate residuals, into work.krylov[-1].

    Returns what is left of the residual, in units of work.tight.
    """
    n, residual, krylov = len(system.orders), work.residual, work.krylov
    size = norm(residual, work.tight) + 1e-300
    total = krylov[DIRECTIONS]
    flat, left = krylov.reshape(DIRECTIONS + 1, 3 * n * LANES), residual.reshape(n * LANES)
    fill(flat[DIRECTIONS], 0.0)
    for i in range(n):
        for j in range(LANES):
            residual[i, j] = residual[i, j] / work.tight[i] / size
    remaining = 1.0
    for k in range(DIRECTIONS):
        image, x, g = krylov[k, 0], krylov[k, 1], krylov[k, 2]
        for i in range(n):
            for j in range(LANES):
                x[i, j], g[i, j], image[i, j] = residual[i, j] * work.tight[i], 0.0, 0.0
        precondition(s, stages, system, work, x, g)
        for i in range(n):
            add_rows(image[i], g[i, :s], stages.weights[i], LANES)
            for j in range(LANES):
                image[i, j] = (x[i, j] - system.gain[i] * image[i, j]) / work.tight[i]
        new = flat[k, : n * LANES]
        for earlier in range(k):
            add_scaled(flat[k], -dot(new, flat[earlier, : n * LANES]), flat[earlier])
        length = math.sqrt(dot(new, new))
        if not length > 1e-100:
            break
        for j in range(3 * n * LANES):
            flat[k, j] *= 1 / length
        along = dot(left, new)
        add_scaled(flat[DIRECTIONS], along * size, flat[k])
        add_scaled(left, -along, new)
        remaining = math.sqrt(dot(left, left))
        if remaining * size < 0.3 or remaining < reduction:
            break
    for i in range(n):
        add_scaled(stages.Y[i], 1.0, total[1, i])
        add_scaled(stages.F[i], 1.0, total[2, i])
    return remaining * size


@helper
def solve_stages(
    rule: Rule, stages: Stages, system: System, work: Work, stiff: bool, share: float, near: bool
) -> tuple[int, int]:
    """Iterate from the Y given until it is within this share of the tolerance.

    `near` says that Y starts close to the solution. Returns the status and the iterations.
    """
    s, n = rule.size, len(system.orders)
    previous, linearise, reduction = math.inf, stiff, 1e-12 if near else 1e-2
    fill(stages.damping, 1.0)
    for iteration in range(12 if stiff else 40):
        status = _evaluate_nodes(s, stages, system, work, linearise)
        if status != DONE:
            return status, iteration
        if stiff:
            _set_scales(s, stages, system, work, share)
            if iteration and norm(work.residual, work.tight) <= 1:
                return DONE, iteration
            left = _newton_update(s, stages, system, work, reduction)
            update = work.krylov[DIRECTIONS, 1]
        else:
            left, update = 0.0, work.residual
            for i in range(n):
                add_scaled(stages.Y[i], 1.0, update[i])
        _set_scales(s, stages, system, work, share)
        size = norm(update, work.tight) + left
        if size <= 1:
            return DONE, iteration
        change = norm(update, work.scale)
        reduction = 1e-4 if change > 1e3 else 1e-12  # far from the solution, a rough update will do
        if not size < 0.8 * previous:
            if left <= 1 and change < 0.1:  # cancellation inside f leaves a floor
                return DONE, iteration
            if iteration > 2 or not math.isfinite(size):
                break
        linearise = stiff and (size > 1e-3 * previous or (iteration == 0 and not near))
        previous = size
    return NOT_CONVERGED, 0
