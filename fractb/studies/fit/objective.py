"""From values of the unknowns to predictions of the data, and to their cost."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fractb.checks import Array
from fractb.errors import FractbError, ModelError, SolverError
from fractb.model import Model
from fractb.solvers.options import RTOL, Stepper
from fractb.solvers.problem import ModelProblem
from fractb.solvers.solution import Solution
from fractb.studies.fit.losses import Loss
from fractb.studies.fit.observations import Observations
from fractb.studies.fit.unknowns import Unknown, model_at


class Rows(NamedTuple):
    """Output times, and among them each row's own and that of the row before it."""

    times: Array
    now: NDArray[np.intp]
    before: NDArray[np.intp]

    @classmethod
    def of(cls, t: Array, before: Array) -> "Rows":
        times = np.union1d(t, before)
        return cls(times, np.searchsorted(times, t), np.searchsorted(times, before))


@dataclass(frozen=True)
class Objective:
    """A point is an array of the unknowns' values. A bad one predicts NaN and costs infinity."""

    model: Model
    unknowns: tuple[Unknown, ...]
    observations: Observations
    loss: Loss

    @cached_property
    def low(self) -> Array:
        return np.array([unknown.low for unknown in self.unknowns])

    @cached_property
    def high(self) -> Array:
        return np.array([unknown.high for unknown in self.unknowns])

    @cached_property
    def start(self) -> Array:
        return np.array([unknown.start for unknown in self.unknowns])

    @cached_property
    def typical(self) -> Array:
        return np.array([unknown.typical for unknown in self.unknowns])

    @cached_property
    def rows(self) -> Rows:
        return Rows.of(self.observations.t, self.observations.before)

    @cached_property
    def _smallest(self) -> float:
        """The size of the smallest state that matters, which sets the absolute tolerance."""
        initial = [row[0] for row in self.model.taylor(self.model.order)]
        sizes = np.abs([*initial, np.abs(self.loss.y).max(), 1.0])
        return float(sizes[sizes > 0].min())

    def model_at(self, point: Array) -> Model:
        return model_at(self.model, self.unknowns, point.tolist())

    def curves(self, points: Sequence[Array] | Array, rtol: float, rows: Rows) -> Array:
        """Each observable in these rows, shaped (points, columns, rows)."""
        observables = self.observations.observables.values()
        curves = np.full((len(points), len(observables), len(rows.now)), np.nan)
        for k, model, y, dense in self._solved(points, rtol, rows.times):
            for column, observable in enumerate(observables):
                curves[k, column] = observable.values(model, rows.times, y, rows[1:], dense)
        return np.where(np.isfinite(curves), curves, np.nan)

    def predict(self, points: Sequence[Array] | Array, rtol: float) -> Array:
        """The prediction of each value present, shaped (points, values)."""
        return self.curves(points, rtol, self.rows)[:, self.observations.present]

    def cost(self, m: Array) -> float:
        return self.loss.settled(m).cost(m)

    def _solved(
        self, points: Sequence[Array] | Array, rtol: float, times: Array
    ) -> Iterator[tuple[int, Model, Array, Callable[[Array], Array] | None]]:
        for k, point in enumerate(points):
            try:
                model = self.model_at(point)
                solution = self._solve(model, rtol, times)
            except (ModelError, SolverError):
                continue
            yield k, model, solution.all_rows, solution

    def _atol(self, rtol: float) -> float:
        return 1e-2 * rtol * self._smallest

    def _solve(self, model: Model, rtol: float, times: Array) -> Solution:
        stepper = Stepper.of(len(model.states), rtol=rtol, atol=self._atol(rtol))
        return stepper(ModelProblem.of(model, times[-1]), times)

    def solver_warnings(self, point: Array) -> tuple[str, ...]:
        """What solve would say at its usual tolerance."""
        return self._solve(self.model_at(point), RTOL, self.rows.times).warnings

    def fault(self, point: Array) -> str:
        """Why a point is bad."""
        try:
            self.solver_warnings(point)
        except FractbError as error:
            return str(error)
        m = self.predict([point], RTOL)[0]
        worst = int(np.argmax(np.nan_to_num(self.loss.residuals(m) ** 2, nan=math.inf)))
        return (
            f"the model gives {m[worst]:g} for {self.loss.y[worst]:g} "
            f"({self.observations.place(worst)}), where the {self.loss.name} loss is undefined"
        )
