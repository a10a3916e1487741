"""Split a system of rational equations into triangular branches, losing no solution.

Compartment models yield to what their papers do by hand: factor, solve an equation that is linear
in one unknown, substitute. A Gröbner basis finishes what is left. The same code serves numbers
and symbolic parameters, which are taken to be generic.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import sympy
from sympy.polys.fields import sfield

from fractb.epidemic.factoring import irreducible_factors


class Branch(NamedTuple):
    """Solve each step's polynomials for its unknown, from the last step back.

    Unknowns with no step are free. Solutions at which a guard vanishes belong to other branches.
    """

    steps: tuple[tuple[Any, tuple[Any, ...]], ...]
    guards: tuple[Any, ...]


def triangulate(equations: Sequence[Any], unknowns: Sequence[Any]) -> list[Branch] | None:
    """The branches of equations = 0, or None if they are not rational in the unknowns."""
    field, fractions = sfield([*equations, *unknowns], domain=sympy.QQ)
    if any(symbol not in unknowns and symbol.has(*unknowns) for symbol in field.symbols):
        return None
    solver = _Solver([fraction.numer for fraction in fractions[len(equations) :]])
    fractions = fractions[: len(equations)]
    guards = [factor for fraction in fractions for factor in solver.factors(fraction.denom)]
    return [
        Branch(
            tuple((x.as_expr(), tuple(p.as_expr() for p in polys)) for x, polys in branch.steps),
            tuple(guard.as_expr() for guard in branch.guards),
        )
        for branch in solver.solve([f.numer for f in fractions], guards, Branch((), tuple(guards)))
    ]


class _Solver:
    def __init__(self, unknowns: list[Any]) -> None:
        self.unknowns = unknowns
        self._factors: dict[Any, list[Any]] = {}

    def involved(self, poly: Any) -> list[Any]:
        degrees, index = poly.degrees(), poly.ring.index
        return [x for x in self.unknowns if degrees[index(x)] > 0]

    def factors(self, poly: Any) -> list[Any]:
        """The distinct irreducible factors that hold an unknown."""
        if poly not in self._factors:
            found = irreducible_factors(poly) if self.involved(poly) else []
            self._factors[poly] = list({f.monic(): None for f in found if self.involved(f)})
        return self._factors[poly]

    def solve(self, equations: list[Any], nonzero: list[Any], so_far: Branch) -> Iterator[Branch]:
        choices = [[f for f in self.factors(eq) if f not in nonzero] for eq in equations if eq]
        if not all(choices):
            return
        if not choices:
            yield so_far
            return
        simple = list(dict.fromkeys(factors[0] for factors in choices if len(factors) == 1))
        products = [sympy.prod(factors) for factors in choices if len(factors) > 1]
        if products:
            split = min((factors for factors in choices if len(factors) > 1), key=len)
            products.remove(sympy.prod(split))
            for k, factor in enumerate(split):
                branch = so_far._replace(guards=(*so_far.guards, *split[:k]))
                yield from self.solve([*simple, *products, factor], [*nonzero, *split[:k]], branch)
            return
        linear = [
            (eq, x, eq.diff(x)) for eq in simple for x in self.involved(eq) if eq.degree(x) == 1
        ]
        if not linear:
            yield from self.finish(simple, so_far)
            return
        equation, x, lead = min(
            linear, key=lambda c: (bool(self.involved(c[2])), len(c[0]), len(c[2]))
        )
        rest, others = equation - lead * x, [eq for eq in simple if eq != equation]
        new = [factor for factor in self.factors(lead) if factor not in nonzero]
        if new:
            yield from self.solve([*others, lead, rest], nonzero, so_far)
        carried = [_substitute(guard, x, -rest, lead) for guard in nonzero]
        if all(carried):
            yield from self.solve(
                [_substitute(eq, x, -rest, lead) for eq in others],
                [*new, *(factor for guard in carried for factor in self.factors(guard))],
                Branch((*so_far.steps, (x, (equation,))), (*so_far.guards, *new)),
            )

    def finish(self, equations: list[Any], so_far: Branch) -> Iterator[Branch]:
        left = [x for x in self.unknowns if any(x in self.involved(eq) for eq in equations)]
        if len(equations) > 1:
            expressions, symbols = ([p.as_expr() for p in group] for group in (equations, left))
            basis = sympy.groebner(expressions, *symbols, order="lex", field=True)
            equations = [left[0].ring(sympy.numer(sympy.together(g))) for g in basis.exprs]
            if not all(map(self.involved, equations)):
                return
        steps = ((x, tuple(eq for eq in equations if self.involved(eq)[0] == x)) for x in left)
        yield so_far._replace(steps=(*so_far.steps, *(step for step in steps if step[1])))


def _substitute(poly: Any, x: Any, top: Any, bottom: Any) -> Any:
    """The numerator of poly at x = top/bottom."""
    degree = poly.degree(x)
    total = poly.ring.zero
    for power in range(degree, -1, -1):
        total = total * top + poly.coeff_wrt(x, power) * bottom ** (degree - power)
    return total
