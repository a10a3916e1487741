"""The HDM recursion, for D^a y = f(t, y):

    U_0 = the Taylor polynomial of the initial values,    U_n = I^a H_{n-1},

where He's polynomial H_n is the coefficient of p^n in f(t, Σ p^j U_j). Each node of the tape
carries its own series in p, and one more coefficient follows from the earlier ones by the
recurrences of Taylor-mode differentiation. Nothing is ever differentiated in p.
"""

import math
from collections.abc import Sequence
from decimal import localcontext
from typing import Any

import sympy

from fractb import limits
from fractb.errors import ModelError, NoSeriesError
from fractb.series.lowering import Lowered
from fractb.series.rings.ring import Poly, Ring

_TRIAL_WORK = 10**6  # done before the cost of the rest is judged


def exponents_in(lowered: Lowered, orders: Sequence[Any]) -> list[Any]:
    return [*orders, *(node.value[1] for node in lowered.nodes if node.op == "known")]


class Engine:
    """Computes components on demand. components[n][i] is U_n of state i."""

    def __init__(
        self, lowered: Lowered, ring: Ring, orders: Sequence[Any], taylor: Sequence[Sequence[Any]]
    ) -> None:
        self.ring = ring
        self._lowered, self._orders = lowered, orders
        self._series: list[dict[int, Poly]] = [{} for _ in lowered.nodes]  # non-zero grades only
        self._rates: dict[int, dict[int, Poly]] = {position: {} for position in lowered.slopes}
        self._inverses: dict[int, Poly] = {}
        self._work = [0.0]
        with localcontext(ring.context):
            self.components = [[self._polynomial(row) for row in taylor]]

    def _polynomial(self, derivatives: Sequence[Any]) -> Poly:
        total: Poly = {}
        for k, value in enumerate(derivatives):
            total |= self.ring.term(value / math.factorial(k), sympy.Integer(k))
        return total

    def extend(self, terms: int) -> None:
        """Compute components up to this many, refusing early if that would take too long."""
        while len(self.components) < terms:
            self.advance()
            if self.ring.work > _TRIAL_WORK and len(self.components) < terms:
                self._check_cost(terms)

    def advance(self) -> None:
        n = len(self.components) - 1
        with localcontext(self.ring.context):
            for position, series in enumerate(self._series):
                series.pop(n, None)  # left by a pass that Ctrl-C cut short
                if coefficient := self._coefficient(position, n):
                    series[n] = coefficient
            self.components.append(list(map(self.ring.integrate, self.he(n), self._orders)))
        self._work.append(self.ring.work)

    def he(self, n: int) -> list[Poly]:
        """He's polynomial H_n of each state, which is D^a of its component n + 1."""
        return [self._series[output].get(n, {}) for output in self._lowered.outputs]

    def sum_of(self, index: int, terms: int) -> list[tuple[Any, Any]]:
        """One state's first components added up, as (coefficient, exponent) pairs."""
        with localcontext(self.ring.context):
            unit = self.ring.ratio(1, 1)
            total = self.ring.products([(row[index], unit) for row in self.components[:terms]])
        return self.ring.to_terms(total)

    def _coefficient(self, position: int, n: int) -> Poly:
        op, args, value = self._lowered.nodes[position]
        ring = self.ring
        if op == "known":
            return {} if n else ring.term(*value)
        if op == "state":
            return self.components[n][value]
        u, v, z = self._series[args[0]], self._series[args[-1]], self._series[position]
        if op in ("add", "sub", "neg"):
            left = {} if op == "neg" else u.get(n, {})
            return ring.plus(left, v.get(n, {}), 1 if op == "add" else -1)
        if op == "mul":
            return self._cauchy(u, v, n)
        if op == "diff":
            return ring.differentiate(u.get(n, {}), value)
        if op == "regrade":
            moved = {key: c for key, c in u.get(0, {}).items() if self._grade(key) == n}
            return ring.plus(u.get(n, {}), moved, 1) if n else moved
        if op == "div":  # v_0 z_n = u_n - Σ_{k>0} v_k z_{n-k}
            if n == 0:
                self._inverses[position] = self._at_start("div", [1, v.get(0, {}).get(0, 0)])
            rest = ring.plus(u.get(n, {}), self._cauchy(v, z, n), -1)
            return ring.products([(rest, self._inverses[position])])
        if n == 0:
            return self._at_start(op, [self._series[a].get(0, {}).get(0, 0) for a in args])
        # z = g(u) has dz/dp = g'(u) du/dp, so n z_n = Σ_{k>0} k u_k g'(u)_{n-k}.
        rates = self._rates[position]
        if n in u:
            rates[n] = ring.products([(u[n], ring.ratio(n, 1))])
        total = self._cauchy(rates, self._series[self._lowered.slopes[position]], n)
        return ring.products([(total, ring.ratio(1, n))])

    def _cauchy(self, u: dict[int, Poly], v: dict[int, Poly], n: int) -> Poly:
        """Σ u_k v_{n-k} over the coefficients known so far."""
        u, v = (u, v) if len(u) <= len(v) else (v, u)
        return self.ring.products([(poly, v[n - k]) for k, poly in u.items() if n - k in v])

    def _grade(self, key: int) -> int:
        exponent = self.ring.exponent(key)
        if exponent.is_number and exponent < 0:
            raise NoSeriesError(
                f"no series exists: a function's argument or a denominator has t^({exponent}), "
                "which is infinite at 0"
            )
        return int(sympy.ceiling(exponent)) if exponent.is_number else 1

    def _at_start(self, op: str, args: list[Any]) -> Poly:
        value = self.ring.function(op, args)
        if value is None:
            shown = [f"{float(a):g}" if getattr(a, "is_number", True) else str(a) for a in args]
            forms = {"div": "1/x", "pow": f"x^({shown[-1]})"}
            raise NoSeriesError(
                f"no series exists: the equations need {forms.get(op, op + '(x)')} at "
                f"x = {shown[op == 'div']} when t = 0, where it is not a smooth real function; "
                "change the initial values, or use solve"
            )
        return value

    def _check_cost(self, terms: int) -> None:
        """Extrapolate the work: as a power of n, or geometrically if expressions swell."""
        work, n = self._work, len(self._work) - 1
        if n < 5:  # too early for a trend
            fits = terms if work[n] < limits.SERIES_WORK / 4 else n + 1
        else:
            before = n - 1 - n // 8
            power = max(math.log(work[n] / work[before]) / math.log(n / before), 1.0)
            room = max(math.log(limits.SERIES_WORK / work[n]), 0.0) / power
            fits = 1 + int(n * (1 + room) if self.ring.swells else n * math.exp(room))
        if terms > fits:
            raise ModelError(
                f"{terms:,} terms of this series would take too long or too much memory; about "
                f"{max(n + 1, int(0.8 * fits)):,} terms would fit. Fewer symbols, fewer digits, "
                "one common order, or orders with fewer decimals all allow more"
            )
