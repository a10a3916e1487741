"""Factor polynomials in many symbols, and write formulas as a paper would."""

from collections import Counter
from collections.abc import Mapping
from typing import TypeAlias

import sympy
from sympy.polys.fields import sfield
from sympy.polys.rings import PolyElement

Values: TypeAlias = Mapping[sympy.Symbol, sympy.Expr]


def irreducible_factors(poly: PolyElement) -> list[PolyElement]:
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


def readable(expression: sympy.Expr, values: Values) -> sympy.Expr:
    """A rational function factored, with like terms nested, and each factor positive here."""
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
            factors.append(nested(factor.as_expr(), values) ** power)
        coefficient *= lead**power
    return sympy.Mul(*factors, coefficient)


def nested(total: sympy.Expr, values: Values) -> sympy.Expr:
    """Take out the factor that the most terms share, and treat both parts alike."""
    terms = sympy.Add.make_args(total)
    shared = Counter(factor for term in terms for factor in _factors(term))
    if len(terms) == 1 or max(shared.values(), default=0) < 2:
        return total
    best = max(sympy.ordered(shared), key=shared.__getitem__)
    inside = sympy.Add(*(term / best for term in terms if best in _factors(term)))
    outside = sympy.Add(*(term for term in terms if best not in _factors(term)))
    number, inside = inside.primitive()
    if inside.xreplace(values).is_negative:
        number, inside = -number, -inside
    taken = sympy.Mul(best, nested(inside, values), number)
    # The two parts may now share a sum, as a (c + d) and b (c + d) do.
    return nested(taken + nested(outside, values), values) if outside else taken


def _factors(term: sympy.Expr) -> list[sympy.Expr]:
    """Each symbol or sum in a product, or its reciprocal if it stands below the line."""
    powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(term))
    return [base ** sympy.sign(e) for base, e in powers if e.is_Integer and not base.is_number]


def length(expression: sympy.Expr) -> int:
    """Roughly its printed length, whatever its symbols are called."""
    return sum(1 for _ in sympy.preorder_traversal(expression))
