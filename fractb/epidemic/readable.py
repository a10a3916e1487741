"""Write a formula as a paper would: factored, with positive factors and like terms grouped."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import sympy


def readable(expression: Any, values: Mapping[Any, Any]) -> Any:
    """Each factor's sign is chosen to make it positive at these values of the symbols."""
    coefficient, factors = sympy.S.One, []
    for factor in sympy.Mul.make_args(sympy.factor(expression)):
        base, exponent = factor.as_base_exp()
        if base.is_Add and exponent.is_Integer:
            if base.xreplace(values).is_negative:
                base, coefficient = -base, coefficient * (-1) ** exponent
            factor = _grouped(base, values) ** exponent
        if factor.is_Number:
            coefficient *= factor
        else:
            factors.append(factor)
    return sympy.Mul(coefficient, *factors)


def _grouped(total: Any, values: Mapping[Any, Any]) -> Any:
    """Take out the symbol that the most terms share, and treat both parts alike."""
    shared = Counter(s for term in total.args for s in sympy.ordered(term.free_symbols))
    if not total.is_polynomial() or max(shared.values(), default=0) < 2:
        return total
    symbol = shared.most_common(1)[0][0]
    without, with_symbol = total.as_independent(symbol, as_Add=True)
    return readable(with_symbol, values) + readable(without, values) if without != 0 else total
