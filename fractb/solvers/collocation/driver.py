"""Meet a global tolerance: run, and run again with a tighter local one if that fell short."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

import fractb.limits as limits
from fractb.checks import Array
from fractb.errors import SolverError
from fractb.native.lanes import LANES
from fractb.solvers.collocation.run import Pass
from fractb.solvers.collocation.trajectory import Trajectory
from fractb.solvers.collocation.workspace import Size, Workspace, workspace
from fractb.solvers.problem import ModelProblem, Problem
from fractb.solvers.solution import Solution

_PASSES = 4
_AIM, _MOST_TIGHTENING = 0.1, 1e-5  # for the next pass's error, and the limit on one such change
_LOST = (
    1e3  # an error of so many tolerances may be as large as the solution, and cannot show a gain
)
_TIGHTEST = 1e-15  # local rtol
# Where f depends on t, no step is longer than this share of the span, so a pulse gets sampled.
_LONGEST_FORCED = 1 / 16
_OVERSHOOT = 1.2  # of a step over the length asked for, from the lattice and the last stretch
# Goal.sweeps and Goal.patience. A sweep of a tape costs a hundredth of a step of Newton's method,
# but a sweep of a Python function costs more than the algebra that would save it.
_PLAIN_FOR_TAPES, _PLAIN_FOR_FUNCTIONS = (32, 48), (16, 0)


class _Outcome(NamedTuple):
    trajectory: Trajectory
    steps: int
    reached: float
    worst: float  # the largest estimated global error, over the tolerance
    failure: str | None
    shortfall: tuple[str, ...]


def set_goal(
    space: Workspace,
    problem: Problem,
    rtol: float,
    atol: float | Array,
    max_step: float | None,
    most_steps: int | None,
) -> None:
    goal, judged = space.run.goal, len(problem.own_states)
    goal.rtol, goal.tightening, goal.judged = rtol, 1.0, judged
    on_tape = isinstance(problem, ModelProblem)
    goal.sweeps, goal.patience = _PLAIN_FOR_TAPES if on_tape else _PLAIN_FOR_FUNCTIONS
    goal.atol[:judged] = atol
    if judged < len(goal.atol):
        goal.atol[judged:] = np.min(atol)
    storable = limits.OUTPUT_NUMBERS // (len(goal.atol) * (LANES + 2))
    goal.most_steps = min(most_steps or limits.ADAPTIVE_STEPS, storable)
    goal.longest = 1.0 if problem.autonomous else _LONGEST_FORCED
    if max_step is not None:
        goal.longest = min(1.0, max_step / (problem.end - problem.start) / _OVERSHOOT)


def integrate(
    problem: Problem,
    t_eval: Array | None,
    rtol: float,
    atol: Array,
    max_step: float | None = None,
    most_steps: int | None = None,
) -> Solution:
    work: Counter[str] = Counter()
    size = Size.of([problem.orders], math.ceil(max(problem.orders)), len(problem.delays))
    with workspace(size) as space:
        space.load(problem)
        set_goal(space, problem, rtol, atol, max_step, most_steps)
        best = _tighten(problem, space, problem.breakpoints(), work)
    if t_eval is None:
        t = best.trajectory.times(best.reached)
    else:
        t = t_eval[t_eval <= best.reached]
    y, error = best.trajectory.with_error(t)
    stats = {"steps": best.steps, **work}
    solution = Solution(
        t, y, error, stats, "collocation", problem, best.reached, best.trajectory, best.shortfall
    )
    if best.failure:
        message = f"collocation stopped at t = {best.reached:.10g}: {best.failure}"
        raise SolverError(message, best.reached, solution)
    return solution


def _tighten(
    problem: Problem, space: Workspace, breakpoints: list[float], work: Counter[str]
) -> _Outcome:
    goal = space.run.goal
    best = _attempt(problem, space, breakpoints, work)
    while best.worst > 1 and not best.failure and work["passes"] < _PASSES:
        goal.tightening *= max(_AIM / best.worst, _MOST_TIGHTENING)
        outcome = _attempt(problem, space, breakpoints, work)
        if not outcome.failure and outcome.worst < best.worst:
            best = outcome
        elif outcome.failure or best.worst < _LOST or goal.rtol * goal.tightening < _TIGHTEST:
            break
    return best


def _attempt(
    problem: Problem, space: Workspace, breakpoints: list[float], work: Counter[str]
) -> _Outcome:
    failure, run = Pass(problem, space, breakpoints).go(), space.run
    work["rejected"] += run.clock.rejected
    work["passes"] += 1
    work["evaluations"] += run.counts.evaluations
    work["jacobians"] += run.counts.jacobians
    worst = run.verdict.worst
    shortfall = (_shortfall(problem, space),) if worst > 1 and not failure else ()
    return _Outcome(
        Trajectory.of(run), run.clock.steps, run.clock.reached, worst, failure, shortfall
    )


def _shortfall(problem: Problem, space: Workspace) -> str:
    mesh, verdict = space.run.fine.mesh, space.run.verdict
    first, step, state = verdict.first_miss, verdict.step, verdict.state
    return (
        f"the tolerance rtol={space.run.goal.rtol:g} was not met from "
        f"t = {mesh.origin[first] + mesh.offset[first]:.6g}: the estimated error reaches "
        f"{mesh.error[step, state]:.1e} in {problem.labels.states[state]} near "
        f"t = {mesh.origin[step] + mesh.offset[step] + mesh.length[step]:.6g}, "
        f"{verdict.worst:.2g} times the tolerance. "
        "Round-off, a sharp switch or sensitive dependence (chaos) limits this problem; see "
        ".error, and loosen rtol or atol, or shorten the run"
    )
