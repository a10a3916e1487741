"""Set a scheme's kernels up on a problem, and run them to the end or to a failure."""

from typing import cast

import numpy as np

from fractb.checks import Array
from fractb.errors import SolverError
from fractb.native.frame import failure_of
from fractb.native.pacing import Pacer
from fractb.native.record import Indices
from fractb.report.progress import progress
from fractb.solvers.fixed.boundary import guarded_stage, hold
from fractb.solvers.fixed.delays import new_past, without_short_delays
from fractb.solvers.fixed.grid import UniformGrid
from fractb.solvers.fixed.implicit import implicit_stage
from fractb.solvers.fixed.march import march
from fractb.solvers.fixed.poles import examine, may_have_poles
from fractb.solvers.fixed.schemes import Scheme
from fractb.solvers.fixed.state import RECENT, Boundary, Newton, Run, Watch
from fractb.solvers.fixed.tables import backward_differences, build_history
from fractb.solvers.linear.matrices import NewtonMatrices, slopes_of
from fractb.solvers.problem import Problem
from fractb.solvers.status import DONE, NOT_CONVERGED, NOT_FINITE, RAISED

_EVALUATIONS_PER_SOLVE = 3  # of an implicit stage, roughly


class Stepping:
    """One run. It keeps the steps numbered in `kept`, or all of them.

    Attributes:
        equations: the problem whose f the kernels evaluate.
        c, gain, orders: c, g h^b and b, by state.
    """

    def __init__(
        self,
        problem: Problem,
        grid: UniformGrid,
        scheme: Scheme,
        corrections: int,
        kept: Indices | None,
    ) -> None:
        n, h, y0 = len(problem.orders), grid.h, problem.initial_plus
        kernel = problem.kernel
        if kernel is None:
            kernel = np.array([np.zeros(n), np.ones(n), problem.orders])
        self.c, g, b = kernel[0], kernel[1], kernel[2]
        self.gain, self.orders = g * h**b, tuple(b.tolist())
        self.grid, self.scheme, self.corrections = grid, scheme, corrections
        self.equations = without_short_delays(problem, h)
        w_0 = self.gain * [scheme.rules[-1].direct(order, 0)[0] for order in self.orders]
        weight = self.c + scheme.implicit * w_0
        self.implicit = bool(weight.any())
        each_stage = _EVALUATIONS_PER_SOLVE if self.implicit else 1
        self.rhs = self.equations.rhs(grid.steps * (1 + corrections) * each_stage)
        self._functions = [self.rhs]

        first = self._first_f(y0)
        differences = [backward_differences(row, h) for row in problem.taylor]
        if not problem.jump:
            differences = [(value,) for value in y0 - self.c * first]
        values = np.empty((n + len(problem.delays), grid.steps + 1 if kept is None else len(kept)))
        past = new_past(problem, self.rhs, h, grid.steps)
        values[:n, 0], values[n:, 0] = y0, y0[past.states]
        trial, way, outward, roughest = np.zeros((4, n))
        self.run = Run(
            rhs=self.rhs.frame,
            y=self.rhs.y[:, 0],
            f=self.rhs.f[:, 0],
            start=grid.start,
            end=grid.end,
            h=h,
            steps=grid.steps,
            corrections=corrections,
            gain=self.gain,
            w_0=w_0,
            stage=implicit_stage.address if self.implicit else 0,
            history=build_history(
                scheme.rules, grid.steps, self.orders, self.gain, differences, first
            ),
            past=past,
            newton=self._newton(weight) if self.implicit else cast(Newton, None),
            boundary=Boundary(trial=trial, way=way, outward=outward),
            watch=Watch(examine=examine.address if may_have_poles(problem) else 0, y=roughest),
            trail=np.repeat(y0[:, None], RECENT, axis=1),
            recent=np.repeat(first[:, None], RECENT, axis=1),
            sizes=np.abs(y0),
            wanted=np.empty(0, np.int64) if kept is None else np.append(kept, grid.steps + 1),
            values=values,
        )

    def _first_f(self, y0: Array) -> Array:
        start = self.grid.start
        first = self.rhs(start, y0, len(y0))
        if not np.isfinite(first).all():
            raise SolverError(
                f"at the start, t = {start:g}, {self.equations.why_not_finite(start, y0)}. Check "
                "the initial values, or for a singularity in t use method 'collocation'",
                start,
            )
        return first

    def _newton(self, weight: Array) -> Newton:
        self._matrices, slopes = NewtonMatrices(self.equations, 1), slopes_of(self.equations)
        self._functions.append(slopes)
        base, anchor, residual, update, slope = np.zeros((5, len(weight)))
        return Newton(
            matrices=self._matrices.handle,
            slopes=slopes.frame,
            weight=weight,
            base=base,
            anchor=anchor,
            residual=residual,
            update=update,
            slope=slope,
        )

    def go(self) -> int:
        """Returns the status that the run ends with."""
        run, size = self.run, self.rhs.frame.size
        status, pacer = DONE, Pacer(size ** (2 if self.implicit else 1) * (1 + run.corrections))
        with progress("solve", run.steps) as advance:
            while status == DONE and (done := run.done) < run.steps:
                status = march(run, min(run.steps, done + pacer.next_chunk()))
                advance(run.done - done)
                if status in (NOT_FINITE, NOT_CONVERGED) and not run.boundary.hold:
                    # Few runs come to the edge of the domain, so the others do without that code.
                    run.boundary.hold, status = hold.address, DONE
                    run.stage = run.stage or guarded_stage.address
        if status == RAISED:
            raise failure_of(self._functions)
        return status

    def work(self) -> dict[str, int]:
        run = self.run
        if self.implicit:
            return {"evaluations": run.newton.evaluations, "jacobians": run.newton.jacobians}
        return {"evaluations": run.done * (1 + run.corrections), "jacobians": 0}
