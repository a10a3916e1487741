"""From values of the unknowns to predictions of the data, and to their cost."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fractb.checks import Array
from fractb.errors import FractbError, ModelError, SolverError
from fractb.model import Model
from fractb.solvers.collocation.batch import can_batch
from fractb.solvers.options import RTOL
from fractb.studies.fit.losses import Log, Loss
from fractb.studies.fit.observables import Evaluate
from fractb.studies.fit.observations import Observations
from fractb.studies.fit.solving import Solver
from fractb.studies.fit.unknowns import Unknown, model_at, numbers_at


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

    @cached_property
    def can_batch(self) -> bool:
        observables = self.observations.observables.values()
        return can_batch(self.model) and not any(one.looks_back for one in observables)

    def model_at(self, point: Array) -> Model:
        return model_at(self.model, self.unknowns, point.tolist())

    def curves(self, points: Sequence[Array] | Array, rtol: float, rows: Rows) -> Array:
        """Each observable in these rows, shaped (points, columns, rows)."""
        points = np.reshape(points, (len(points), len(self.unknowns)))
        curves = np.full((len(points), len(self.observations.observables), len(rows.now)), np.nan)
        solved = np.zeros(len(points), dtype=bool)
        if self.can_batch and len(points):
            trials = numbers_at(self.model, self.unknowns, points)
            columns = dict(zip(self.model.parameters, trials.parameters.T[..., None], strict=True))
            with suppress(ModelError):
                y, _, _, solved = self._solver.together(trials, rtol, rows.times)
                curves[:] = self._observed(
                    lambda tape, t, y: tape.evaluate(columns, t, y), y.swapaxes(0, 1), rows
                )
        for k in np.flatnonzero(~solved):
            try:
                model = self.model_at(points[k])
                solution = self._solver.alone(model, rtol, rows.times)
                evaluate = partial(model.outputs, dense=solution)
                curves[k] = self._observed(evaluate, solution.all_rows, rows)
            except (ModelError, SolverError):
                curves[k] = np.nan
        return np.where(np.isfinite(curves), curves, np.nan)

    def _observed(self, evaluate: Evaluate, y: Array, rows: Rows) -> Array:
        observables = self.observations.observables.values()
        with np.errstate(invalid="ignore"):
            return np.stack([o.values(evaluate, rows.times, y, rows[1:]) for o in observables], -2)

    def predict(self, points: Sequence[Array] | Array, rtol: float) -> Array:
        """The prediction of each value present, shaped (points, values)."""
        return self.curves(points, rtol, self.rows)[:, self.observations.present]

    def cost(self, m: Array) -> float:
        return self.loss.settled(m).cost(m)

    def solver_warnings(self, point: Array) -> tuple[str, ...]:
        """What solve would say at its usual tolerance."""
        if self.can_batch:
            trial = numbers_at(self.model, self.unknowns, point[None])
            if self._solver.together(trial, RTOL, self.rows.times).clean.all():
                return ()
        return self._solver.alone(self.model_at(point), RTOL, self.rows.times).warnings

    def fault(self, point: Array) -> str:
        """Why a point is bad."""
        try:
            model, rows = self.model_at(point), self.rows
            solution = self._solver.alone(model, RTOL, rows.times)
            self._observed(partial(model.outputs, dense=solution), solution.all_rows, rows)
        except FractbError as error:
            return str(error)
        m = self.predict([point], RTOL)[0]
        worst = int(np.argmax(np.nan_to_num(self.loss.residuals(m) ** 2, nan=math.inf)))
        return (
            f"the model gives {m[worst]:g} for {self.loss.y[worst]:g} "
            f"({self.observations.place(worst)}), where the {self.loss.name} loss is undefined"
        )
