"""The Padé approximant in p of a list of components, at p = 1, with an error estimate.

The estimate has three parts. The distance to higher approximants, from further components, shows
truncation and spurious poles. Their scatter shows slow convergence. The change when the
components' last digits are disturbed shows lost precision.
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal, localcontext
from operator import truediv
from typing import NamedTuple

import numpy as np

from fractb.checks import Array
from fractb.series.accuracy.values import Components, LatticeComponents
from fractb.series.pade.fraction import ContinuedFraction, Quotient

_FLOAT_NOISE = Decimal("1e-14")  # of a component that is evaluated in floats
_RECENT = 6  # at least this many of the last convergents show the scatter
_EPS = 2.3e-16


class _Fractions(NamedTuple):
    """One state's approximants: from all components, and from those used when disturbed."""

    diagonal: ContinuedFraction
    disturbed: ContinuedFraction | Quotient
    chosen: Quotient | None


class Continuation:
    """The approximant uses the `kept` components, and its estimate `all_components`.

    If component n is a multiple of t^(n a), where `step` is the key of a, this is Padé in t^a,
    and is built once for all times.

    Args:
        degrees: of the numerator and the denominator. None is the diagonal, or next to it.
        precise: whether the kept components need all their digits, if the others have few.
    """

    def __init__(
        self,
        kept: Components,
        all_components: Components | LatticeComponents,
        step: int,
        degrees: tuple[int, int] | None,
        precise: bool,
    ) -> None:
        self._kept, self._all, self._ring = kept, all_components, kept.ring
        self._terms = kept.shape[0] if degrees is None else sum(degrees) + 1
        self._step, self._degrees, self._fixed = step, degrees, None
        self._precise = precise or isinstance(all_components, Components)
        self._noise = Decimal(f"1e{-self._ring.digits - 7}") if self._precise else _FLOAT_NOISE
        rows = all_components.rows
        self.is_in_one_power = isinstance(all_components, Components) and all(
            set(poly) <= {n * step} for n, row in enumerate(rows) for poly in row
        )
        if self.is_in_one_power:
            with localcontext(self._ring.context):
                self._fixed = [
                    self._fractions(
                        [row[i].get(n * step, Decimal(0)) for n, row in enumerate(rows)]
                    )
                    for i in range(kept.shape[1])
                ]

    def __call__(self, t: Array) -> Array:
        """The value, the error and the highest denominator's sign, shaped (3, states, times)."""
        with localcontext(self._ring.context):
            return np.array(
                [[self._estimate(one, p) for one in states] for states, p in self._at(t)]
            ).T

    def quotient(self, state: int, t: float) -> Quotient:
        """A state's approximant: in t^a if it is in one power, and else in p at this time."""
        with localcontext(self._ring.context):
            diagonal, _, chosen = next(self._at(np.array([t])))[0][state]
            return chosen or diagonal.quotient(diagonal.depth(self._terms))

    def _at(self, t: Array) -> Iterator[tuple[Sequence[_Fractions], Decimal]]:
        """For each time, the approximants of each state and the p at which to take them."""
        if self._fixed is None:
            for components in self._components_at(t):
                yield list(map(self._fractions, components)), Decimal(1)
        else:
            for time in t.tolist():
                power = Decimal(repr(time)).ln() * self._step / self._ring.denominator
                yield self._fixed, power.exp()

    def _components_at(self, t: Array) -> Iterator[list[list[Decimal]]]:
        if isinstance(self._all, Components):
            yield from map(self._all.precise, t)
            return
        values, kept = self._all.rough(t)[0], self._kept.shape[0]
        values[:kept] = self._kept.rough(t)[0]
        for time, states in zip(t, values.T.tolist(), strict=True):
            columns = [list(map(self._ring.context.create_decimal, state)) for state in states]
            for column, exact in zip(
                columns, self._kept.precise(time) if self._precise else (), strict=False
            ):
                column[:kept] = exact
            yield columns

    def _fractions(self, coefficients: Sequence[Decimal]) -> _Fractions:
        disturbed = [
            c * (1 + self._noise * (n * n * 7919 % 201 - 100) / 100)  # a fixed, irregular pattern
            for n, c in enumerate(coefficients[: self._terms])
        ]
        diagonal = ContinuedFraction.of(coefficients)
        if self._degrees is None:
            return _Fractions(diagonal, ContinuedFraction.of(disturbed), None)
        chosen = Quotient.of(coefficients, *self._degrees)
        return _Fractions(diagonal, Quotient.of(disturbed, *self._degrees), chosen)

    def _estimate(self, fractions: _Fractions, p: Decimal) -> tuple[float, float, float]:
        diagonal, disturbed, chosen = fractions
        convergents = diagonal.convergents(p)
        best = truediv(*convergents[-1])
        value = chosen(p) if chosen else truediv(*convergents[diagonal.depth(self._terms)])
        error = float(2 * abs(value - best) + abs(disturbed(p) - value))
        if not diagonal.is_exact:
            recent = convergents[-max(_RECENT + 1, len(convergents) // 6) : -1]
            gaps = np.sort([float(abs(truediv(*other) - best)) for other in recent] or [0.0])
            # One convergent's own spurious pole should not count against the others.
            error += 3 * float(gaps[len(gaps) * 3 // 4])
        sign = -1.0 if convergents[-1][1].is_signed() else 1.0
        return float(value), error + _EPS * abs(float(value)), sign
