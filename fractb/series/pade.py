"""Continue a series past its radius.

Σ p^n U_n(t) solves D^a y = p f, so it is a power series in p whatever the orders. Its Padé
approximant is taken at p = 1. With one order and no forcing that is Padé in t^a, built once.
"""

import math
from collections.abc import Sequence
from decimal import ROUND_DOWN, Context, Decimal, localcontext
from operator import truediv
from typing import TYPE_CHECKING, Any

import numpy as np

from fractb.checks import Array
from fractb.report.result import Result
from fractb.report.tables import Report, Table, column_rows, preview
from fractb.series.approximant import GOOD_ENOUGH, Approximant
from fractb.series.fraction import ContinuedFraction
from fractb.series.switches import first_state_switch

if TYPE_CHECKING:
    from fractb.series.ode import Series

_Pair = tuple[ContinuedFraction, ContinuedFraction]


class Pade(Approximant, Result):
    """The [k/k] or [k+1/k] approximant from all of a series' components.

    The error estimate has three parts. The distance to higher approximants, from ten further
    components, shows truncation and spurious poles. Their scatter shows slow convergence. The
    change when the components' last digits are disturbed shows lost precision.
    """

    def __init__(self, series: "Series") -> None:
        self.states, self.terms = series.states, series.terms
        self._series, self._model, self._ranges = series, series._model, {}
        self._title = f"{series._title}: Padé [{self.terms // 2}/{(self.terms - 1) // 2}]"
        self._components = series._tail.with_next(10)
        ring, rows = self._components.ring, self._components.rows
        self._step = ring.key(series._orders[0])
        self._fixed: list[_Pair] | None = None
        if all(set(poly) <= {n * self._step} for n, row in enumerate(rows) for poly in row):
            with localcontext(ring.context):
                self._fixed = [
                    self._pair(
                        [row[i].get(n * self._step, Decimal(0)) for n, row in enumerate(rows)]
                    )
                    for i in range(len(self.states))
                ]

    def _pair(self, coefficients: Sequence[Decimal]) -> _Pair:
        unit = Decimal(f"1e{-self._components.ring.digits - 9}")
        disturbed = [
            c * (1 + unit * (n * n * 7919 % 201 - 100)) for n, c in enumerate(coefficients)
        ]
        return ContinuedFraction.of(coefficients), ContinuedFraction.of(disturbed[: self.terms])

    def _at(self, t: float) -> Array:
        """Each state's value, error and sign of the highest denominator, shaped (3, states)."""
        ring = self._components.ring
        with localcontext(ring.context):
            if self._fixed is None:
                p, pairs = Decimal(1), [self._pair(c) for c in self._components.precise(t)]
            else:
                p, pairs = (
                    (Decimal(repr(t)).ln() * self._step / ring.denominator).exp(),
                    self._fixed,
                )
            return np.array([self._estimate(*pair, p) for pair in pairs]).T

    def _estimate(
        self, fraction: ContinuedFraction, disturbed: ContinuedFraction, p: Decimal
    ) -> tuple[float, float, float]:
        convergents, depth = fraction.convergents(p), fraction.depth(self.terms)
        value, best = (truediv(*convergents[k]) for k in (depth, -1))
        error = 2 * abs(value - best) + abs(truediv(*disturbed.convergents(p)[-1]) - value)
        if not fraction.is_exact:
            recent = convergents[-max(7, len(convergents) // 6) : -1]
            gaps = np.sort([float(abs(truediv(*other) - best)) for other in recent] or [0.0])
            # One convergent's own spurious pole should not count against the others.
            error += 3 * Decimal(gaps[len(gaps) * 3 // 4])
        sign = -1.0 if convergents[-1][1].is_signed() else 1.0
        return float(value), float(error) + 2.3e-16 * abs(float(value)), sign

    def _evaluate(self, t: Array) -> tuple[Array, Array]:
        values, errors, _ = np.array([self._at(time) for time in t.tolist()]).transpose(1, 2, 0)
        return values, errors

    def _barrier(self, end: float) -> float:
        switch = first_state_switch(self._model, lambda t: self._in_pieces(t)[0], end)
        return min(self._series._time_switch, switch, self._blow_up(end))

    def _blow_up(self, end: float) -> float:
        """A rational function goes on past a pole of the solution; the solution does not."""
        radius = self._series._smooth_radius
        if end < 0.8 * radius:
            return math.inf
        if self._series._tail.blows_up(radius):
            return radius
        t = np.geomspace(0.7 * radius, end, 24).tolist()
        points = [self._at(time) for time in t]
        for k in range(len(t) - 1):
            for state in np.flatnonzero(points[k][2] != points[k + 1][2]).tolist():
                if self._is_pole(state, t[k], t[k + 1]):
                    return float(t[k])
        return math.inf

    def _is_pole(self, state: int, low: float, high: float) -> bool:
        """Whether values grow huge at a zero of the denominator; at a spurious one they do not."""
        values, _, first = self._at(low)
        for _ in range(14):
            middle = (low + high) / 2
            near, errors, sign = self._at(middle)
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
