"""Padé approximants in any precision: along the diagonal as the convergents of a continued
fraction, in O(n²), and with chosen degrees from a linear system.
"""

from bisect import bisect_left
from collections.abc import Sequence
from decimal import Decimal, getcontext
from functools import reduce
from itertools import accumulate, zip_longest
from operator import mul
from typing import NamedTuple

from fractb.series.rings.decimals import solve_linear


class ContinuedFraction(NamedTuple):
    """c + b_1 p^e_1 / (1 + b_2 p^e_2 / (1 + ...)).

    Its convergents are [0/0], [1/0], [1/1], [2/1], [2/2], ... when every e is 1. Vanishing
    coefficients give larger e, which steps over the singular blocks of the Padé table.

    Attributes:
        unused: how many of the last coefficients the final convergent matches with no more links.
    """

    constant: Decimal
    links: list[tuple[Decimal, int]]
    unused: int

    @classmethod
    def of(cls, coefficients: Sequence[Decimal]) -> "ContinuedFraction":
        """Viskovatov's algorithm: what is left of the series is always upper/lower."""
        noise = Decimal(f"1e{8 - getcontext().prec}")
        upper = [Decimal(0), *coefficients[1:]]
        lower = [Decimal(1), *[Decimal(0)] * len(upper)]
        links = []
        while (power := next((k for k, c in enumerate(upper) if c), None)) is not None:
            lead = upper[power]
            links.append((lead, power))
            scaled = [c / lead for c in upper[power:]]
            pairs = zip(lower, scaled, strict=False)
            upper = [d if abs(d := a - b) > noise * abs(b) else Decimal(0) for a, b in pairs]
            lower = scaled
        return cls(coefficients[0], links, len(upper) - 1)

    @property
    def is_exact(self) -> bool:
        """Whether the series is plainly that of this rational function, not just sparse."""
        return self.unused >= 4 + 2 * max((power for _, power in self.links), default=1)

    def depth(self, coefficients: int) -> int:
        """The number of links that the first coefficients of the series determine."""
        return bisect_left(list(accumulate(power for _, power in self.links)), coefficients)

    def convergents(self, p: Decimal) -> list[tuple[Decimal, Decimal]]:
        """Numerator and denominator at p with 0, 1, 2, ... links. A denominator is 1 at p = 0."""
        pairs = [(Decimal(1), Decimal(0)), (self.constant, Decimal(1))]
        for lead, power in self.links:
            factor = lead * p if power == 1 else lead * p**power
            (a, b), (c, d) = pairs[-2:]
            pairs.append((c + factor * a, d + factor * b))
        return pairs[1:]

    def __call__(self, p: Decimal) -> Decimal:
        above, below = self.convergents(p)[-1]
        return above / below

    def quotient(self, depth: int) -> "Quotient":
        """The convergent with this many links, multiplied out."""
        before, last = Quotient([Decimal(1)], []), Quotient([self.constant], [Decimal(1)])
        for link in self.links[:depth]:
            sides = (_plus_shifted(a, *link, b) for a, b in zip(last, before, strict=True))
            before, last = last, Quotient(*sides)
        return last


class Quotient(NamedTuple):
    """A rational function of p, by the coefficients of its two polynomials."""

    numerator: list[Decimal]
    denominator: list[Decimal]

    @classmethod
    def of(cls, c: Sequence[Decimal], top: int, bottom: int) -> "Quotient":
        """[top/bottom]. A singular block of the Padé table is left along its diagonal."""
        for top_left, size in zip(range(top, -1, -1), range(bottom, -1, -1), strict=False):
            rows = [
                [c[n - k] if n >= k else Decimal(0) for k in range(size + 1)]
                for n in range(top_left + 1, top_left + size + 1)
            ]
            solved = solve_linear([row[1:] for row in rows], [[-row[0]] for row in rows])
            if solved is not None:
                q = [Decimal(1), *(x for (x,) in solved)]
                terms = (map(mul, q, reversed(c[: n + 1])) for n in range(top_left + 1))
                return cls([sum(products, Decimal(0)) for products in terms], q)
        return cls([Decimal(0)], [Decimal(1)])

    def __call__(self, p: Decimal) -> Decimal:
        above, below = (reduce(lambda total, c: total * p + c, reversed(side)) for side in self)
        return above / below


def _plus_shifted(a: list[Decimal], lead: Decimal, power: int, b: list[Decimal]) -> list[Decimal]:
    """The polynomial a + lead p^power b."""
    shifted = [*[Decimal(0)] * power, *(lead * x for x in b)] if b else []
    return [x + y for x, y in zip_longest(a, shifted, fillvalue=Decimal(0))]
