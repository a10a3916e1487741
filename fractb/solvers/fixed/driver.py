"""Solve by a fixed-step scheme, and say where its steps are not to be trusted."""

from dataclasses import dataclass

import numpy as np

import fractb.limits as limits
from fractb.checks import Array
from fractb.errors import SolverError
from fractb.native.record import Indices
from fractb.solvers.fixed.grid import Kept, UniformGrid
from fractb.solvers.fixed.poles import UNBOUNDED
from fractb.solvers.fixed.pulses import brief_pulse
from fractb.solvers.fixed.schemes import SCHEMES
from fractb.solvers.fixed.stability import (
    fast_feedback,
    instability,
    lost_in_round_off,
    ringing,
    sample_steps,
)
from fractb.solvers.fixed.stepping import Stepping
from fractb.solvers.problem import FunctionProblem, Problem
from fractb.solvers.solution import Solution
from fractb.solvers.status import DONE, NOT_CONVERGED, SINGULAR

_AFFORDABLE = 2**22  # numbers (32 MB) up to which every step may be kept, though not asked for
_LARGEST = 1e300  # a state above this is about to overflow
_FINER = "use more steps, or method 'collocation'"


def integrate(
    problem: Problem, t_eval: Array | None, method: str, steps: int, corrections: int = 0
) -> Solution:
    """Solve on a uniform grid. With t_eval, only the steps around those times need be kept."""
    grid, n = UniformGrid(problem.start, problem.end, steps), len(problem.orders)
    samples, numbers = sample_steps(problem, steps), None
    if t_eval is None:
        limits.check_output((steps + 1) * (n + 1), "give t_eval to keep fewer times")
    elif not (isinstance(problem, FunctionProblem) and steps * n <= _AFFORDABLE):
        before, _ = grid.locate(t_eval)
        numbers = np.unique(np.concatenate([samples, before, before + 1]))
    stepping = Stepping(problem, grid, SCHEMES[method], corrections, numbers)
    status, run, remedy = stepping.go(), stepping.run, _remedy(method)
    stop = None if status == DONE else _failure(stepping, status, remedy)

    done = max(int(np.ceil(run.watch.pole)) - 1, 0) if status == SINGULAR else run.done
    count = done + 1 if numbers is None else np.searchsorted(numbers, done, "right")
    kept = Kept(grid, numbers, run.values[:n, :count], stepping.orders)
    samples, reached = samples[samples <= done], grid.time(done)
    sampled = run.values[:, kept.columns(samples)]
    trouble, remedy = _trouble(stepping, status, samples, sampled, remedy)

    if t_eval is None:
        t, y = grid.times(np.arange(done + 1.0)), kept.y
    else:
        t = t_eval[t_eval <= reached]
        y = kept(t)
    dense = kept if numbers is None else _Rerun(problem, method, corrections, kept)
    stats = {"steps": done, **stepping.work()}
    doubt = f"{method} with {steps:,} steps is not to be trusted: {trouble}; {remedy}"
    solution = Solution(
        t, y, None, stats, method, problem, reached, dense, (doubt,) if trouble else ()
    )
    if stop is None:
        return solution
    what, advice = stop
    if trouble:  # that is the cause, so other advice would mislead
        what, advice = f"{what}: {trouble}", f"unless the solution itself ends there, {remedy}"
    message = f"{method} stopped at t = {reached:.6g}, where {what}; {advice}"
    raise SolverError(message, reached, solution)


def _remedy(method: str) -> str:
    others = [name for name, scheme in SCHEMES.items() if scheme.implicit and name != method]
    return " or ".join([_FINER, *map(repr, others)])


def _trouble(
    stepping: Stepping, status: int, samples: Indices, values: Array, remedy: str
) -> tuple[str | None, str]:
    """The first reason not to trust the steps, and its remedy; by default the one given."""
    if status == SINGULAR:
        return None, remedy
    if trouble := _singularity(stepping) or fast_feedback(stepping, samples, values):
        return trouble, _FINER
    if (trouble := instability(stepping, samples, values)) or status != DONE:
        return trouble, remedy
    if trouble := brief_pulse(stepping, samples, values):
        return trouble, _FINER
    if trouble := lost_in_round_off(stepping, samples, values):
        return trouble, "use method 'collocation', which follows a small state in relative terms"
    return ringing(stepping.equations, stepping.grid, samples, values[: len(stepping.gain)]), remedy


def _singularity(stepping: Stepping) -> str | None:
    watch = stepping.run.watch
    if watch.growth < UNBOUNDED:
        return None
    return (
        f"the right-hand side of {stepping.equations.labels.states[watch.state]} has a "
        f"singularity near t = {stepping.grid.time(watch.pole):.6g}, and grows without bound there"
    )


def _failure(stepping: Stepping, status: int, remedy: str) -> tuple[str, str]:
    """What ended the run, and what to do about it."""
    run, t = stepping.run, stepping.grid.time(stepping.run.done + 1)
    if status == SINGULAR:
        advice = "end the run earlier, or look for a division by zero"
        return str(_singularity(stepping)), f"{advice}. If a step has overshot, {remedy}"
    y = run.y.copy()
    if stepping.implicit:  # where the step was heading
        with np.errstate(all="ignore"):
            y = run.newton.base + run.newton.weight * run.history.latest
    why = stepping.equations.why_not_finite(t, y, run.past.values) if np.isfinite(y).all() else None
    if why:
        what, _, advice = why.partition("; ")
        return what, f"{advice}. If a step has overshot, {remedy}"
    if status != NOT_CONVERGED or not np.abs(y).max() < _LARGEST:
        return "the solution overflows, past 1e308", "rescale the model, or end the run earlier"
    cause = "1 - c df/dy may turn singular" if stepping.c.any() else "f may jump or be singular"
    return "Newton's method failed", f"the solution may blow up, or {cause}. Otherwise, {remedy}"


@dataclass
class _Rerun:
    """Values between the kept steps, which a straight line through those could miss badly."""

    problem: Problem
    method: str
    corrections: int
    kept: Kept
    _whole: Kept | None = None

    def __call__(self, t: Array) -> Array:
        if self._whole:
            return self._whole(t)
        grid, known = self.kept.grid, self.kept.numbers
        assert known is not None
        before, _ = grid.locate(t)
        whole = grid.steps * len(self.kept.y) <= _AFFORDABLE
        numbers = None if whole else np.unique(np.concatenate([known, before, before + 1]))
        stepping = Stepping(self.problem, grid, SCHEMES[self.method], self.corrections, numbers)
        with np.errstate(all="ignore"):
            stepping.go()
        run = stepping.run
        again = Kept(grid, numbers, run.values[: len(self.kept.y), : run.kept], stepping.orders)
        columns = again.columns(known[: self.kept.y.shape[1]])
        if columns[-1] >= run.kept or not np.array_equal(again.y[:, columns], self.kept.y):
            raise SolverError(
                "this run was too long to keep, and repeating it gave other values, so fun or "
                "what it reads has changed; solve again, with these times in t_eval"
            )
        self._whole = again if whole else None
        return again(t)
