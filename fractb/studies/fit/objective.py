"""From values of the unknowns to predictions of the data, and to their cost."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fractb.checks import Array
from fractb.errors import FractbError, ModelError, SolverError
from fractb.model import Model
from fractb.solvers.options import RTOL
from fractb.studies.fit.losses import Log, Loss
from fractb.studies.fit.observations import Observations
from fractb.studies.fit.solving import Solver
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
    def _solver(self) -> Solver:
        initial = [row[0] for row in self.model.taylor(self.model.order)]
        data = self.loss.y.min() if isinstance(self.loss, Log) else np.abs(self.loss.y).max()
        sizes = np.abs([*initial, data, 1.0])
        return Solver(self.model, float(self.observations.t[-1]), float(sizes[sizes > 0].min()))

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
        """The index, model, states and dense output of each point that is not bad."""
        models = {}
        for k, point in enumerate(points):
            with suppress(ModelError):
                models[k] = self.model_at(point)
        batch: Sequence[Array | None] = [None] * len(models)
        if not any(one.looks_back for one in self.observations.observables.values()):
            batch = self._solver.together(list(models.values()), rtol, times)
        for (k, model), y in zip(models.items(), batch, strict=True):
            dense = None
            if y is None:
                try:
                    dense = self._solver.alone(model, rtol, times)
                except (ModelError, SolverError):
                    continue
                y = dense.all_rows
            yield k, model, y, dense

    def solver_warnings(self, point: Array) -> tuple[str, ...]:
        """What solve would say at its usual tolerance."""
        model, times = self.model_at(point), self.rows.times
        if self._solver.together([model], RTOL, times)[0] is not None:
            return ()
        return self._solver.alone(model, RTOL, times).warnings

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
