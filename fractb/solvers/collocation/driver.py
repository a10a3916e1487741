"""Meet a global tolerance: run, and run again with a tighter local one if that fell short."""

import math
from typing import NamedTuple

import numpy as np

import fractb.limits as limits
from fractb.checks import Array
from fractb.errors import SolverError
from fractb.native.lanes import LANES
from fractb.solvers.collocation.edges import JumpSearch
from fractb.solvers.collocation.run import Pass
from fractb.solvers.collocation.trajectory import Trajectory, evaluate
from fractb.solvers.collocation.workspace import Size, Workspace, workspace
from fractb.solvers.problem import ModelProblem, Problem
from fractb.solvers.solution import Solution

_TIGHTENINGS, _CHEAP_TIGHTENINGS = 3, 7  # the second, for passes of few steps
# A tighter pass that takes this many times the steps, and more, is only chasing round-off.
_DEARER, _SPARE_STEPS = 8, 500
_AIM, _MOST_TIGHTENING = 0.1, 1e-5  # for the next pass's error, and the limit on one such change
_LOST = 1e3  # tolerances: such an error may be as large as the solution, and cannot show a gain
_FEW_STEPS = 200  # such passes are worth repeating without a gain: at a kink the error is erratic
_TIGHTEST = 1e-15  # local rtol
# Where f depends on t, no step is longer than this share of the span, so a pulse gets sampled.
_LONGEST_FORCED = 1 / 16
_OVERSHOOT = 1.2  # of a step over the length asked for, from the lattice and the last stretch


class _Outcome(NamedTuple):
    path: Trajectory
    steps: int
    reached: float
    worst: float  # the largest estimated global error, over the tolerance
    failure: str | None
    notes: tuple[str, ...]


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
    goal.dear = not isinstance(problem, ModelProblem)
    goal.atol[:judged] = atol
    if judged < len(goal.atol):
        goal.atol[judged:] = np.min(atol)
    storable = limits.OUTPUT_NUMBERS // (len(goal.atol) * (LANES + 2))
    goal.most_steps = min(most_steps or limits.ADAPTIVE_STEPS, storable)
    goal.longest = _LONGEST_FORCED if space.run.equation.forced else 1.0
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
    size = Size.of([problem.orders], math.ceil(max(problem.orders)), len(problem.delays))
    with workspace(size) as space:
        space.load(problem)
        set_goal(space, problem, rtol, atol, max_step, most_steps)
        passes = _Passes(problem, space)
        path, steps, reached, _, failure, notes = passes.best()
        t = path.times(reached) if t_eval is None else t_eval[t_eval <= reached]
        if steps and passes.work["passes"] == 1:  # its mesh is still there, which saves making one
            y, error = evaluate(space.run.fine.mesh, steps, t, space.output)
        else:
            y, error = path.with_error(t)
    stats = {"steps": steps, **passes.work}
    notes += passes.search.notes
    solution = Solution(t, y, error, stats, "collocation", problem, reached, path, notes)
    if failure:
        raise SolverError(
            f"collocation stopped at t = {reached:.10g}: {failure}", reached, solution
        )
    return solution


class _Passes:
    def __init__(self, problem: Problem, space: Workspace) -> None:
        self._problem, self._space = problem, space
        self.search = JumpSearch(space.functions[0], problem.breakpoints())
        self.work = {"rejected": 0, "passes": 0, "evaluations": 0, "jacobians": 0}

    def best(self) -> _Outcome:
        goal, best = self._space.run.goal, self._over_all_jumps()
        for done in range(_CHEAP_TIGHTENINGS):
            spent = done >= _TIGHTENINGS and (best.steps > _FEW_STEPS or best.worst >= _LOST)
            if best.worst <= 1 or best.failure or spent:
                break
            goal.tightening *= max(_AIM / best.worst, _MOST_TIGHTENING)
            goal.most_steps = min(goal.most_steps, _DEARER * best.steps + _SPARE_STEPS)
            jumps = len(self.search.breakpoints)
            outcome = self._over_all_jumps()
            missed_jumps = len(self.search.breakpoints) > jumps
            hopeful = best.worst >= _LOST or outcome.steps <= _FEW_STEPS
            if not outcome.failure and (outcome.worst < best.worst or missed_jumps):
                best = outcome
            elif outcome.failure or goal.rtol * goal.tightening < _TIGHTEST or not hopeful:
                break
        return best

    def _over_all_jumps(self) -> _Outcome:
        """A pass, repeated while it turns out to have missed jumps. A model declares its own."""
        outcome, run = self._one(), self._space.run
        hidden = run.equation.forced and not isinstance(self._problem, ModelProblem)
        while hidden and self.search.finds_more(outcome.path, outcome.reached, run.clock.rejected):
            outcome = self._one()
        return outcome

    def _one(self) -> _Outcome:
        problem, run, work = self._problem, self._space.run, self.work
        failure = Pass(problem, self._space, self.search.breakpoints).go()
        work["rejected"] += run.clock.rejected
        work["passes"] += 1
        work["evaluations"] += run.counts.evaluations
        work["jacobians"] += run.counts.jacobians
        worst = run.verdict.worst
        notes = (_shortfall(problem, self._space),) if worst > 1 and not failure else ()
        reached = min(run.clock.reached, problem.end)
        return _Outcome(Trajectory.of(run), run.clock.steps, reached, worst, failure, notes)


def _shortfall(problem: Problem, space: Workspace) -> str:
    mesh, verdict = space.run.fine.mesh, space.run.verdict
    first, step, state = verdict.first_miss, verdict.step, verdict.state
    return (
        f"the tolerance rtol={space.run.goal.rtol:g} was not met from "
        f"t = {mesh.origin[first] + mesh.offset[first]:.6g}: the estimated error reaches "
        f"{mesh.error[step, state]:.1e} in {problem.labels.states[state]} near "
        f"t = {mesh.origin[step] + mesh.offset[step] + mesh.length[step]:.6g}, "
        f"{verdict.worst:.3g} times the tolerance. "
        "Round-off, a sharp switch or sensitive dependence (chaos) limits this problem; see "
        ".error, and loosen rtol or atol, or shorten the run"
    )
