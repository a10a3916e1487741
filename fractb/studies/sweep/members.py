"""The work on a sweep's members: solving a batch of them, and reading definitions off them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fractb.checks import Array
from fractb.errors import FractbError
from fractb.model import Model
from fractb.report.plots import smooth_curve
from fractb.report.progress import progress
from fractb.solvers.collocation.batch import can_batch, solve_batch
from fractb.solvers.options import Stepper
from fractb.solvers.problem import ModelProblem
from fractb.studies.methods import SeriesCurve, SeriesMethod
from fractb.studies.outputs import uses
from fractb.studies.references import Curve
from fractb.studies.sweep.grid import Grid, Members

_ORBIT_STEPS = 4096  # the most of a solver's steps from which a curve is refined


class Batch(NamedTuple):
    """The results of members first, first + 1, ...; reasons are keyed by member."""

    first: int
    y: Array
    failed: dict[int, str]
    doubtful: dict[int, str]


@dataclass(frozen=True)
class Job:
    """All that a worker needs."""

    grid: Grid
    t: Array
    method: Stepper | SeriesMethod

    def run(self, first: int, count: int) -> Batch:
        members = np.arange(first, first + count)
        y = np.empty((count, len(self.grid.model.states), len(self.t)))
        batch = Batch(first, y, {}, {})
        for member in self._solve_together(members, y).tolist():
            try:
                y[member - first], doubt = self._solve_alone(self.grid.member(member))
            except (FractbError, ArithmeticError) as error:
                y[member - first], batch.failed[member] = np.nan, str(error)
            else:
                batch.doubtful.update({member: doubt} if doubt else {})
        return batch

    def _solve_together(self, members: Members, y: Array) -> Members:
        """Fill in the members that need no Python between them, and return the others."""
        model = self.grid.common
        if self.method.method != "collocation" or not can_batch(model):
            return members
        orders, parameters, initial, solved = self.grid.numbers(members)
        if solved.any():
            rows = orders[solved], parameters[solved], initial[solved]
            found = solve_batch(model, model.end_time(), self.t, *rows, **self.method.options)
            y[solved] = found.y
            solved[solved] = found.clean
        return members[~solved]

    def _solve_alone(self, model: Model) -> tuple[Array, str | None]:
        if isinstance(self.method, Stepper):
            solution = self.method(ModelProblem.of(model), self.t)
            return solution.y, next(iter(solution.warnings), None)
        form = self.method(model)
        values, errors = form.with_error(self.t)
        return values, form.doubt(self.t, values, errors)

    def _dense(self, member: int, wanted: Sequence[str]) -> tuple[Curve, Array]:
        """These states and definitions of one member, solved again, and its steps' times."""
        model = self.grid.member(member)
        if isinstance(self.method, Stepper):
            solution = self.method(ModelProblem.of(model)).showing(wanted)
            return solution, solution.t
        return SeriesCurve(self.method(model), wanted), self.t

    def orbit(self, member: int, wanted: Sequence[str], t: Array) -> Array:
        """Points of one member's curve from t[0] to t[-1], close enough to show no corners."""
        dense, steps = self._dense(member, wanted)
        steps = steps[(t[0] < steps) & (steps < t[-1])]
        return smooth_curve(dense, np.union1d(t, steps[:: len(steps) // _ORBIT_STEPS + 1]))

    def definition(self, name: str, y: Array) -> Array:
        """A definition, shaped (members, times), from the states of all members."""
        grid, model = self.grid, self.grid.common
        solved = np.flatnonzero(~np.isnan(y[:, 0, 0]))
        values = np.full((len(y), len(self.t)), np.nan)
        if uses(model, name, {"caputo", "delay"}):  # y does not hold these
            with progress(name, len(solved)) as advance:
                for member in solved.tolist():
                    values[member] = self._dense(member, [name])[0](self.t)[0]
                    advance()
            return values
        swept = {key: column[:, None] for key, column in grid.parameters(solved).items()}
        parameters, states = {**model.parameters, **swept}, y[solved].transpose(1, 0, 2)
        values[solved] = model.quantity(name).evaluate(parameters, self.t, states)[0]
        return values
