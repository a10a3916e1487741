"""A Padé approximant's formula, for components that are not numbers times a power of t^a.

Jacobi's denominator is Σ (-1)^k D_k p^k, where D_k is the minor without column k of the matrix
U_{L+i-k}, 1 <= i <= M, 0 <= k <= M. The numerator is its product with the series, up to p^L.
"""

from collections.abc import Sequence
from decimal import localcontext
from functools import cache

from fractb.errors import ModelError
from fractb.series.rings.ring import Poly, Ring

_MOST_WORK = 10**7  # a few seconds; a formula that takes longer would fill many pages


def pade_polynomials(
    ring: Ring, components: Sequence[Poly], top: int, bottom: int
) -> tuple[Poly, Poly]:
    """Numerator and denominator at p = 1. A singular block is left along its diagonal."""
    allowed = ring.work + _MOST_WORK

    def total(pairs: Sequence[tuple[Poly, Poly]], signs: Sequence[int]) -> Poly:
        added, taken = (
            ring.products([pair for pair, s in zip(pairs, signs, strict=True) if s == sign])
            for sign in (1, -1)
        )
        result = ring.plus(added, taken, -1)
        if ring.work > allowed:
            raise ModelError(
                "the formula of this Padé approximant is too long to write out; choose lower "
                "degrees=, or fewer symbols"
            )
        return result

    @cache
    def minor(last: int, columns: tuple[int, ...]) -> Poly:
        """Of the rows that end with U_{last-k}, by Laplace's expansion along the first."""
        if not columns:
            return ring.ratio(1, 1)
        first = last - len(columns) + 1
        pairs = [
            (
                components[first - k] if first >= k else {},
                minor(last, columns[:j] + columns[j + 1 :]),
            )
            for j, k in enumerate(columns)
        ]
        return total(pairs, [(-1) ** j for j in range(len(pairs))])

    with localcontext(ring.context):
        for shift in range(min(top, bottom) + 1):
            degree, columns = top - shift, range(bottom - shift + 1)
            minors = [
                minor(degree + columns[-1], tuple(j for j in columns if j != k)) for k in columns
            ]
            if minors[0]:
                pairs = [(k, n) for k in columns for n in range(degree - k + 1)]
                return (
                    total(
                        [(minors[k], components[n]) for k, n in pairs],
                        [(-1) ** k for k, _ in pairs],
                    ),
                    total([(d, ring.ratio(1, 1)) for d in minors], [(-1) ** k for k in columns]),
                )
        return {}, ring.ratio(1, 1)
