"""Continue a series past its radius.

Σ p^n U_n(t) solves D^a y = p f, so it is a power series in p whatever the orders. Its Padé
approximant is taken at p = 1.
"""

import math
from decimal import ROUND_DOWN, Context
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fractb.checks import Array
from fractb.report.result import Result
from fractb.report.tables import Report, Table, column_rows, preview
from fractb.series.accuracy.approximant import GOOD_ENOUGH, Approximant
from fractb.series.accuracy.switches import first_state_switch
from fractb.series.pade.continuation import Continuation

if TYPE_CHECKING:
    from fractb.series.ode import Series


class Pade(Approximant, Result):
    """The [k/k] or [k+1/k] approximant from all of a series' components."""

    def __init__(self, series: "Series") -> None:
        self.states, self.terms, self.order = series.states, series.terms, series.order
        self._series, self._model, self._ranges = series, series._model, {}
        self._title = f"{series._title}: Padé [{self.terms // 2}/{(self.terms - 1) // 2}]"
        self._components = series._tail.with_next(10)
        self._step = self._components.ring.key(series._orders[0])
        self._continued = Continuation(self._components, self.terms, self._step)

    @cached_property
    def _continued_slopes(self) -> Continuation:
        return Continuation(
            self._series._slopes(self._components.shape[0] - 1), self.terms, self._step
        )

    @property
    def _smooth_radius(self) -> float:
        return self._series._smooth_radius

    def _evaluate(self, t: Array) -> tuple[Array, Array]:
        values, errors, _ = self._continued(t)
        return values, errors

    def _with_slopes(self, t: Array) -> tuple[Array, Array, Array, Array]:
        slopes, errors, _ = self._continued_slopes(t)
        return *self._evaluate(t), slopes, errors

    def _barrier(self, end: float) -> float:
        switch = first_state_switch(self._model, lambda t: self._evaluate(t)[0], end)
        return min(self._series._time_switch, switch, self._blow_up(end))

    def _blow_up(self, end: float) -> float:
        """A rational function goes on past a pole of the solution; the solution does not."""
        radius = self._series._smooth_radius
        if end < 0.8 * radius:
            return math.inf
        if self._series._tail.blows_up(radius):
            return radius
        t = np.geomspace(0.7 * radius, end, 24)
        for k, state in np.argwhere(np.diff(self._continued(t)[2]).T).tolist():
            if self._is_pole(state, t[k], t[k + 1]):
                return float(t[k])
        return math.inf

    def _is_pole(self, state: int, low: float, high: float) -> bool:
        """Whether values grow huge at a zero of the denominator; at a spurious one they do not."""
        values, _, first = self._continued(np.array([low]))[..., 0]
        for _ in range(14):
            middle = (low + high) / 2
            near, errors, sign = self._continued(np.array([middle]))[..., 0]
            low, high = (middle, high) if sign[state] == first[state] else (low, middle)
        # The highest approximant has the pole; the error is at least twice the distance to it.
        return bool(
            errors[state] > 300 * abs(values[state]) or abs(near[state]) > 100 * abs(values[state])
        )

    def _starts_late(self) -> bool:
        return self._series._starts_late()

    def _complaint(self, t: float, valid: float, rtol: float) -> str:
        return (
            f"the Padé approximant is not to be trusted at t = {t:g}: it is within {rtol:g} only "
            f"up to t = {valid:.4g}. Past that it has not converged, or meets a pole or a switch; "
            "use more terms and more digits, or fractb.solve"
        )

    def _sampled(self, points: int) -> tuple[Array, Array, Array]:
        """Values and errors over the model's span, as far as they are valid."""
        end = min(self.valid_until(GOOD_ENOUGH), self._model.t_end or math.inf)
        end = 10.0 if end == math.inf else end
        if end != self._model.t_end:
            end = float(Context(2, ROUND_DOWN).create_decimal(end))
        t = np.linspace(0, end, points)
        return t, *self.with_error(t)

    def _report(self) -> Report:
        t, values, _ = self._sampled(6)
        ranges = ", ".join(
            f"{r:g} up to t = {self.valid_until(r):.4g}" for r in (1e-6, GOOD_ENOUGH)
        )
        return Report(self._title, [preview(self.states, t, values), f"Within {ranges}"])

    def _table(self) -> Table:
        t, values, _ = self._sampled(201)
        return Table(("t", *self.states), column_rows(t, values))

    def _record(self) -> dict[str, Any]:
        t, values, errors = self._sampled(201)
        valid = self.valid_until()
        return {"states": self.states, "t": t, "y": values, "error": errors, "valid_until": valid}
