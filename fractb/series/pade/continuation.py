"""The Padé approximant in p of a list of components, at p = 1, with an error estimate.

The estimate has three parts. The distance to higher approximants, from further components, shows
truncation and spurious poles. Their scatter shows slow convergence. The change when the
components' last digits are disturbed shows lost precision.
"""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from operator import truediv

import numpy as np

from fractb.checks import Array
from fractb.series.accuracy.values import Components
from fractb.series.pade.fraction import ContinuedFraction

_Pair = tuple[ContinuedFraction, ContinuedFraction]


class Continuation:
    """The approximant uses the first `terms` components, and its estimate all of them.

    If component n is a multiple of t^(n a), where `step` is the key of a, this is Padé in t^a,
    and is built once for all times.
    """

    def __init__(self, components: Components, terms: int, step: int) -> None:
        self._components, self._terms, self._step = components, terms, step
        rows, self._fixed = components.rows, None
        if all(set(poly) <= {n * step} for n, row in enumerate(rows) for poly in row):
            with localcontext(components.ring.context):
                self._fixed = [
                    self._pair([row[i].get(n * step, Decimal(0)) for n, row in enumerate(rows)])
                    for i in range(components.shape[1])
                ]

    def __call__(self, t: Array) -> Array:
        """The value, the error and the highest denominator's sign, shaped (3, states, times)."""
        return np.array([self._at(time) for time in t.tolist()]).T

    def _pair(self, coefficients: Sequence[Decimal]) -> _Pair:
        unit, used = Decimal(f"1e{-self._components.ring.digits - 9}"), coefficients[: self._terms]
        disturbed = [c * (1 + unit * (n * n * 7919 % 201 - 100)) for n, c in enumerate(used)]
        return ContinuedFraction.of(coefficients), ContinuedFraction.of(disturbed)

    def _at(self, t: float) -> list[tuple[float, float, float]]:
        ring = self._components.ring
        with localcontext(ring.context):
            if self._fixed is None:
                return [
                    self._estimate(*self._pair(c), Decimal(1)) for c in self._components.precise(t)
                ]
            p = (Decimal(repr(t)).ln() * self._step / ring.denominator).exp()
            return [self._estimate(*pair, p) for pair in self._fixed]

    def _estimate(
        self, fraction: ContinuedFraction, disturbed: ContinuedFraction, p: Decimal
    ) -> tuple[float, float, float]:
        convergents, depth = fraction.convergents(p), fraction.depth(self._terms)
        value, best = (truediv(*convergents[k]) for k in (depth, -1))
        error = 2 * abs(value - best) + abs(truediv(*disturbed.convergents(p)[-1]) - value)
        if not fraction.is_exact:
            recent = convergents[-max(7, len(convergents) // 6) : -1]
            gaps = np.sort([float(abs(truediv(*other) - best)) for other in recent] or [0.0])
            # One convergent's own spurious pole should not count against the others.
            error += 3 * Decimal(gaps[len(gaps) * 3 // 4])
        sign = -1.0 if convergents[-1][1].is_signed() else 1.0
        return float(value), float(error) + 2.3e-16 * abs(float(value)), sign
