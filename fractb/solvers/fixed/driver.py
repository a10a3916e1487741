"""Run a fixed-step scheme."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fractb import limits
from fractb.checks import Array
from fractb.errors import SolverError
from fractb.native.frame import Function, failure_of
from fractb.native.pacing import Pacer
from fractb.solvers.evaluation import DONE, NOT_CONVERGED, RAISED
from fractb.solvers.fixed.explicit import explicit_steps
from fractb.solvers.fixed.history import Grid
from fractb.solvers.fixed.implicit import Newton, implicit_steps
from fractb.solvers.fixed.schemes import SCHEMES
from fractb.solvers.fixed.stability import instability, ringing, sample_steps
from fractb.solvers.fixed.tables import build_history
from fractb.solvers.problem import Problem
from fractb.solvers.solution import Solution


def _remedy(method: str) -> str:
    others = [name for name, scheme in SCHEMES.items() if scheme.implicit and name != method]
    return "use more steps, or method " + " or ".join(map(repr, ["collocation", *others]))


def integrate(
    problem: Problem, t_eval: Array | None, method: str, steps: int, corrections: int = 0
) -> Solution:
    """Solve on a uniform grid. With t_eval, only the steps around those times are kept."""
    scheme, n = SCHEMES[method], len(problem.orders)
    samples = sample_steps(problem, steps)
    if t_eval is None:
        limits.check_output((steps + 1) * (n + 1), "give t_eval to keep fewer times")
        kept, wanted = None, np.empty(0, dtype=np.int64)
    else:
        before, _ = _locate(problem, steps, t_eval)
        kept = np.unique(np.concatenate([samples, before, before + 1]))
        wanted = np.append(kept, steps + 1)
    values = np.empty((steps + 1 if kept is None else len(kept), n))
    values[0] = problem.initial
    grid = Grid(problem.start, problem.end, steps, wanted, values, np.array([0, 1, 1, 0]))
    rhs = problem.rhs(steps * (3 if scheme.implicit else 1 + corrections))
    status = _march(problem, rhs, grid, method, corrections)

    done, rows, evaluations, jacobians = grid.progress.tolist()
    h = (problem.end - problem.start) / steps
    numbers = np.arange(rows) if kept is None else kept[:rows]
    t = problem.start + h * numbers
    t[-1] = problem.end if numbers[-1] == steps else t[-1]
    at = np.searchsorted(numbers, samples[samples <= done])
    trouble = instability(problem, rhs, scheme, corrections, h, t[at], values[at])
    if status == DONE and not trouble:
        trouble = ringing(problem, steps, samples, values[at])
    reached = problem.end if done == steps else problem.start + h * done
    y = values[:rows].T
    dense: Callable[[Array], Array] = partial(_interpolate, problem, steps, None, y)
    if t_eval is not None:
        t = t_eval[t_eval <= reached] if done < steps else t_eval
        y = _interpolate(problem, steps, numbers, y, t)
        dense = partial(_rerun, problem, method, steps, corrections)
    evaluations += 0 if scheme.implicit else done * (1 + corrections)
    remedy = _remedy(method)
    stats = {"steps": done, "evaluations": evaluations, "jacobians": jacobians}
    notes = (f"{method} with {steps:,} steps is not to be trusted: {trouble}; {remedy}",)
    solution = Solution(
        t,
        y,
        None,
        stats,
        method,
        problem,
        reached,
        dense,
        notes * bool(trouble),
    )
    if status != DONE:
        cause = trouble or "the solution may blow up or leave the domain of the equations"
        failure = "Newton's method failed" if status == NOT_CONVERGED else "a value is not finite"
        message = f"{method} stopped at t = {reached:.6g}, where {failure}: {cause}; {remedy}"
        raise SolverError(message, reached, solution)
    return solution


def _march(problem: Problem, rhs: Function, grid: Grid, method: str, corrections: int) -> int:
    scheme, n = SCHEMES[method], len(problem.orders)
    first = rhs(problem.start, problem.initial, n)
    if not np.isfinite(first).all():
        raise SolverError(
            f"the right-hand side of {problem.labels.states[np.argmin(np.isfinite(first))]} is not "
            f"finite at the start, t = {problem.start:g}; check the initial values, or for a "
            "singularity in t use method 'collocation'",
            problem.start,
        )
    history = build_history(problem, scheme.rules, grid.steps, first)
    h = (problem.end - problem.start) / grid.steps
    gain = np.array([h**a * scheme.rules[-1].direct(a, 0)[0] for a in problem.orders])
    functions = [rhs]
    if scheme.implicit:
        functions.append(problem.jacobian())
        base, slope, update = np.zeros((3, n))
        pivots = np.zeros(n, dtype=np.int64)
        newton = Newton(gain, base, problem.initial, slope, update, np.empty((n, n)), pivots)
        advance = partial(implicit_steps, rhs.frame, functions[1].frame, history, grid, newton)
    else:
        advance = partial(explicit_steps, rhs.frame, history, grid, gain, np.empty(n), corrections)
    status, pacer = DONE, Pacer(rhs.frame.size ** (2 if scheme.implicit else 1) * (1 + corrections))
    while status == DONE and grid.progress[0] < grid.steps:
        status = advance(min(grid.steps, int(grid.progress[0]) + pacer.next_chunk()))
    if status == RAISED:
        raise failure_of(functions)
    return status


def _locate(problem: Problem, steps: int, t: Array) -> tuple[Array, Array]:
    """The step at or before each time, and the fraction of a step after it."""
    position = (t - problem.start) / (problem.end - problem.start) * steps
    nearest = np.rint(position)
    position = np.where(np.abs(position - nearest) <= 1e-15 * nearest, nearest, position)
    before = np.minimum(position.astype(np.int64), steps - 1)
    return before, position - before


def _interpolate(problem: Problem, steps: int, numbers: Array | None, y: Array, t: Array) -> Array:
    """Linear between steps, which keeps their order; like t^a in the first step."""
    before, fraction = _locate(problem, steps, t)
    column = before if numbers is None else np.searchsorted(numbers, before)
    weight = np.tile(fraction, (len(y), 1))
    weight[:, before == 0] **= np.minimum(problem.orders, 1.0)[:, None]
    after = np.minimum(column + 1, y.shape[1] - 1)
    return np.asarray((1 - weight) * y[:, column] + weight * y[:, after])


def _rerun(problem: Problem, method: str, steps: int, corrections: int, t: Array) -> Array:
    """Values between the kept times, which a straight line through those could miss badly."""
    times, inverse = np.unique(t, return_inverse=True)
    try:
        solution = integrate(problem, times, method, steps, corrections)
    except SolverError as error:  # the first run stopped there too, and t lies before that
        solution = error.solution
    return solution.y[:, inverse]
