"""Meet a global tolerance: run, and run again with a tighter local one if that fell short."""

from dataclasses import dataclass

import numpy as np

from fractb.checks import Array
from fractb.errors import SolverError
from fractb.solvers.collocation.dense import ERROR, START, Mesh, evaluate_mesh
from fractb.solvers.collocation.rules import radau_rules
from fractb.solvers.collocation.run import Run
from fractb.solvers.collocation.workspace import workspace
from fractb.solvers.problem import Problem
from fractb.solvers.solution import Solution

_PASSES = 4
# Where f depends on t, no step is longer than this share of the span, so a pulse gets sampled.
_LONGEST_FORCED = 1 / 16


@dataclass(frozen=True)
class Dense:
    mesh: Mesh
    orders: Array

    def with_error(self, t: Array) -> tuple[Array, Array]:
        rule = radau_rules()[1]
        y, error = np.empty((2, len(self.orders), len(t)))
        evaluate_mesh(self.mesh, rule.nodes, rule.barycentric, self.orders, t, y, error)
        return y, error

    def __call__(self, t: Array) -> Array:
        return self.with_error(np.array(t))[0]


def integrate(
    problem: Problem, t_eval: Array | None, rtol: float, atol: Array, max_step: float | None = None
) -> Solution:
    goal = np.empty((2, len(problem.orders)))
    goal[0], goal[1] = rtol, atol
    goal[1, (goal[1] == 0) & (problem.initial == 0)] = 1e-40  # nothing is relative to zero
    longest = 1.0 if problem.autonomous else _LONGEST_FORCED
    if max_step is not None:
        longest = min(1.0, max_step / (problem.end - problem.start) / 1.2)
    breakpoints = problem.breakpoints()
    work, tightening, passes = np.zeros(4, dtype=np.int64), 1.0, 0

    def attempt() -> Run:
        nonlocal passes
        with workspace(problem.taylor) as space:
            run = Run(problem, space, goal, tightening, longest)
            run.go(breakpoints)
        work[:] += run.system.counts
        passes += 1
        return run

    best = attempt()
    while best.worst > 1 and not best.failure and passes < _PASSES:
        tightening *= max(0.1 / best.worst, 1e-5)
        run = attempt()
        if run.failure or run.worst >= best.worst:
            # An error as large as the solution cannot show a gain, so then tighten further.
            if run.failure or best.worst < 1e3 or rtol * tightening < 1e-15:
                break
        else:
            best = run
    stats = {"steps": best.steps, "rejected": int(work[3]), "passes": passes}
    stats |= {"evaluations": int(work[0]), "jacobians": int(work[1])}
    solution = _solution(best, t_eval, stats)
    if best.failure:
        message = f"collocation stopped at t = {best.reached:.10g}: {best.failure}"
        raise SolverError(message, best.reached, solution)
    return solution


def _solution(run: Run, t_eval: Array | None, stats: dict[str, int]) -> Solution:
    problem = run.problem
    mesh = Mesh(*(part[: run.steps] for part in run.mesh))
    if not run.steps:  # the very first step failed, so the initial values are all there is
        mesh = Mesh(np.array([[problem.start, 0, 1]]), np.zeros_like(run.mesh.values[:1]))
        mesh.values[0, :, START] = problem.initial
    if t_eval is None:
        starts = mesh.times[:, 0] + mesh.times[:, 1]
        t = np.append(np.unique(starts[starts < run.reached]), run.reached)
    else:
        t = t_eval[t_eval <= run.reached]
    dense = Dense(mesh, run.system.orders)
    y, error = dense.with_error(t)
    notes = (_shortfall(run, mesh),) if run.worst > 1 and not run.failure else ()
    return Solution(t, y, error, stats, "collocation", problem, run.reached, dense, notes)


def _shortfall(run: Run, mesh: Mesh) -> str:
    first, step, state = (run.clock[name] for name in ("first_miss", "worst_step", "worst_state"))
    return (
        f"the tolerance rtol={run.system.goal[0, 0]:g} was not met from "
        f"t = {mesh.times[first, :2].sum():.6g}: the estimated error reaches "
        f"{mesh.values[step, state, ERROR]:.1e} in {run.problem.labels.states[state]} near "
        f"t = {mesh.times[step].sum():.6g}, {run.worst:.2g} times the tolerance. "
        "Round-off, a sharp switch or sensitive dependence (chaos) limits this problem; see "
        ".error, and loosen rtol or atol, or shorten the run"
    )
