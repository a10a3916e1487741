"""Factor polynomials in many symbols, and write formulas as a paper would."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import sympy
from sympy.polys.fields import sfield


def irreducible_factors(poly: Any) -> list[Any]:
    """The non-constant factors of a ring element over the rationals, repeated ones repeated.

    Model formulas are linear in most of their symbols. For a x + b, all factors but one divide
    both a and b, and that shortcut is many times quicker than SymPy's general algorithm.
    """
    ring, degrees = poly.ring, poly.degrees()
    if poly.is_ground:
        return []
    linear = [x for x, degree in zip(ring.gens, degrees, strict=True) if degree == 1]
    if not linear:
        used = tuple(s for s, degree in zip(ring.symbols, degrees, strict=True) if degree)
        found = poly.set_ring(ring.clone(symbols=used)).factor_list()[1]
        return [factor.set_ring(ring) for factor, times in found for _ in range(times)]
    parts = (poly.coeff_wrt(x, power) for x in linear for power in (0, 1))
    common = []
    for factor in irreducible_factors(min(filter(None, parts), key=len)):
        quotient, remainder = poly.div(factor)
        if not remainder:
            poly = quotient
            common.append(factor)
    return common if poly.is_ground else [*common, poly]


def readable(expression: Any, values: Mapping[Any, Any]) -> Any:
    """Factored, with like terms grouped, and each factor positive at these values."""
    if not expression.free_symbols:
        return expression
    fraction = sfield(expression, domain=sympy.QQ)[1]
    coefficient, factors = sympy.S.One, []
    for poly, power in ((fraction.numer, 1), (fraction.denom, -1)):
        lead = poly.ring.domain.to_sympy(poly.LC)
        for factor in irreducible_factors(poly):
            factor = factor.clear_denoms()[1].primitive()[1]
            factor = -factor if factor.as_expr().xreplace(values).is_negative else factor
            lead /= poly.ring.domain.to_sympy(factor.LC)
            factors.append(_grouped(factor.as_expr(), values) ** power)
        coefficient *= lead**power
    return sympy.Mul(coefficient, *factors)


def _grouped(total: Any, values: Mapping[Any, Any]) -> Any:
    """Take out the symbol that the most terms share, and treat both parts alike."""
    if not total.is_Add or not total.is_polynomial():
        return total
    shared = Counter(s for term in total.args for s in sympy.ordered(term.free_symbols))
    symbol, count = shared.most_common(1)[0]
    without, with_symbol = total.as_independent(symbol, as_Add=True)
    return readable(with_symbol, values) + readable(without, values) if count > 1 else total
