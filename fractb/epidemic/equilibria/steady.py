"""Find the zeros of a model's right-hand side."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy
from scipy.integrate import LSODA

from fractb.checks import Array
from fractb.epidemic.deadline import within
from fractb.epidemic.equilibria.elimination import Branch, triangulate
from fractb.epidemic.factoring import readable
from fractb.errors import ModelError
from fractb.model import Model
from fractb.model.conservation import simple_ratio
from fractb.model.exact import exact_parameters, symbol_values
from fractb.model.tape.symbolic import exact, to_sympy
from fractb.native.program import program_of, slopes_at

_DIGITS = 80
_EXACT_SECONDS, _SEARCH_SECONDS, _FORMULA_SECONDS, _TIDY_SECONDS = 6.0, 6.0, 4.0, 2.0
_STARTS, _MOST_UNKNOWNS = 300, 40


class Zeros(NamedTuple):
    points: list[Array]
    doubt: str  # why there may be others; empty if there are none


def require_autonomous(model: Model, what: str) -> None:
    if not model.system.tape.autonomous:
        raise ModelError(
            f"the equations depend on t, so the model has no {what}; make its rates constant"
        )


@dataclass(frozen=True)
class Steady:
    """f(y) = 0, with the absent states at 0 and each total laws·y as at the anchor.

    Attributes:
        anchor: exact values of the states, in terms of the parameters' symbols.
    """

    model: Model
    laws: Array
    anchor: Sequence[Any]
    absent: Sequence[int] = ()

    @cached_property
    def start(self) -> Array:
        values = {sympy.Symbol(name): value for name, value in self.model.parameters.items()}
        return np.array([float(entry.xreplace(values)) for entry in self.anchor])

    @cached_property
    def _free(self) -> Array:
        return np.setdiff1d(np.arange(len(self.anchor)), self.absent)

    @property
    def _small(self) -> bool:
        return 0 < len(self._free) <= _MOST_UNKNOWNS

    @cached_property
    def _symbols(self) -> list[Any]:
        states = enumerate(self.model.states)
        return [sympy.S.Zero if i in self.absent else sympy.Symbol(state) for i, state in states]

    def _branches(self, parameters: Mapping[str, Any]) -> list[Branch] | None:
        values = {sympy.Symbol(name): value for name, value in parameters.items()}
        equations = to_sympy(self.model.system.tape, self._symbols, parameters)
        for law in self.laws:
            shares = zip(law, self._symbols, self.anchor, strict=True)
            equations.append(
                sum(exact(simple_ratio(c)) * (y - y0.xreplace(values)) for c, y, y0 in shares)
            )
        equations = [equation.replace(_is_irrational, _rationalised) for equation in equations]
        if any(equation.has(sympy.nan, sympy.zoo) for equation in equations):
            return []
        return triangulate(equations, [self._symbols[i] for i in self._free])

    def zeros(self, nonnegative: bool) -> Zeros:
        """All real zeros by exact algebra, or else those that Newton's method finds."""
        found = within(_EXACT_SECONDS, self._exact_zeros) if self._small else None
        found = found or Zeros(self._search(nonnegative), _TOO_HARD * bool(len(self._free)))
        points: list[Array] = []
        for point in sorted(found.points, key=tuple):
            known = any(
                np.allclose(point, other, rtol=1e-7 if found.doubt else 1e-13, atol=0)
                for other in points
            )
            if not known and not (nonnegative and point.min() < 0):
                points.append(point)
        return Zeros(points, found.doubt)

    def _exact_zeros(self) -> Zeros | None:
        branches = self._branches(exact_parameters(self.model))
        if branches is None:
            return None
        points, doubt = [], ""
        for branch in branches:
            solved = {x for x, _ in branch.steps}
            free = {
                x: sympy.Float(y0, _DIGITS)
                for x, y0 in zip(self._symbols, self.start, strict=True)
                if x.is_Symbol and x not in solved
            }
            doubt = self._family() if free else doubt
            try:
                for values in _back_solved(branch.steps, free):
                    if not any(_vanishes(guard, values) for guard in branch.guards):
                        points.append(np.array([float(x.xreplace(values)) for x in self._symbols]))
            except ArithmeticError:
                return None
        return Zeros(points, doubt)

    def _family(self) -> str:
        used = {node.value for node in self.model.system.tape.nodes if node.op == "state"}
        idle = [state for i, state in enumerate(self.model.states) if i not in used]
        remedy = (
            f"; no rate depends on {', '.join(idle)}, so if that only keeps a count, leave it out"
        )
        return "the equilibria form a continuous family, and not all are listed" + remedy * bool(
            idle
        )

    def _search(self, nonnegative: bool) -> list[Array]:
        rng, points = np.random.default_rng(0), []
        size = np.abs(self.start).max() or 1.0

        def search() -> None:
            if not self.absent and (point := self.refine(self._settled())) is not None:
                points.append(point)
            for attempt in range(_STARTS if self._small else 10):
                y = self.start + (attempt > 0) * 1e-3 * size
                if attempt > 1:
                    y = size * 10 ** (rng.uniform(-2, 3) + rng.uniform(-3, 0, len(y)))
                    y *= 1 if nonnegative else rng.choice([-1, 1], len(y))
                if (point := self.refine(y, nonnegative and attempt % 2 == 1)) is not None:
                    points.append(point)

        within(_SEARCH_SECONDS, search)
        return points

    def _settled(self) -> Array:
        """Where the ordinary equations lead from the start: Newton's best chance in many states."""
        model, n, size = self.model, len(self.start), np.abs(self.start).max() or 1.0
        rhs = program_of(model.system.tape, n).bind(model.parameters)
        stepper = LSODA(lambda t, y: rhs(t, y, n), 0, self.start, 1e9, rtol=1e-5, atol=1e-14 * size)
        with warnings.catch_warnings(action="ignore"):
            for _ in range(3000):
                if stepper.status != "running" or not np.abs(stepper.y).max() < 1e100:
                    break
                stepper.step()
        return np.asarray(stepper.y)

    def refine(self, y: Array, positive: bool = False) -> Array | None:
        """The zero that Newton's method reaches from y, if any."""
        model, free, y = self.model, self._free, np.array(y, dtype=float)
        y[list(self.absent)] = 0
        rhs = program_of(model.system.tape, len(y)).bind(model.parameters)
        with np.errstate(all="ignore"):
            for _ in range(80):
                f = rhs(0.0, y, len(y))
                residual = np.append(f, self.laws @ (y - self.start))
                slopes = np.vstack(
                    [slopes_at(model.system.jacobian, model.parameters, y), self.laws]
                )[:, free]
                if not np.isfinite(residual).all():
                    return None
                slopes[~np.isfinite(slopes)] = 0
                sizes = np.abs(y[free]) + 1e-9 * (np.abs(self.start).max() or 1.0)
                terms = np.abs(slopes) @ sizes + 1e-300
                if (np.abs(residual) <= 2e-14 * terms).all():
                    return np.where(np.abs(y) > 1e-19 * (np.abs(self.start).max() or 1.0), y, 0.0)
                system = slopes * sizes / terms[:, None], np.clip(-residual / terms, -1e12, 1e12)
                if not np.isfinite(system[0]).all():
                    return None
                step = sizes * np.linalg.lstsq(*system, rcond=1e-14)[0]
                y[free] = np.maximum(y[free] + step, 0.1 * y[free]) if positive else y[free] + step
        return None

    def formula(self, point: Array) -> list[Any] | None:
        """A zero in terms of the parameters, if that comes quickly."""
        values = symbol_values(self.model)

        def matches(candidate: list[Any]) -> bool:
            numbers = np.array([complex(entry.xreplace(values).evalf(30)) for entry in candidate])
            return np.allclose(numbers, point, rtol=1e-9, atol=1e-18 * np.abs(point).max())

        if not len(self._free):
            return self._symbols
        candidates = self._candidates
        found = within(_FORMULA_SECONDS, lambda: next(filter(matches, candidates), None))
        if found is None:
            return None
        tidied = within(
            _TIDY_SECONDS,
            lambda: [readable(x, values) if x.is_rational_function() else x for x in found],
        )
        return tidied or found

    @cached_property
    def _candidates(self) -> list[list[Any]]:
        candidates = []

        def collect() -> None:
            for branch in self._branches({}) or ():
                roots = [_closed_roots(polys[0], x) for x, polys in branch.steps]
                for choice in product(*roots):
                    values = dict(zip(self._symbols, self.anchor, strict=True))
                    for (x, _), root in reversed(list(zip(branch.steps, choice, strict=True))):
                        values[x] = root.xreplace(values)
                    candidates.append([values[x] if x.is_Symbol else x for x in self._symbols])

        if self._small:
            within(_FORMULA_SECONDS, collect)
        # Rates that balance only at these values, as births and deaths may, keep the anchor.
        return [*candidates, list(self.anchor)] if self.absent else candidates


_TOO_HARD = (
    "the equations are not rational, or too large for exact algebra, so equilibria were sought by "
    f"Newton's method from up to {_STARTS} points and some may be missing"
)


def _is_irrational(part: Any) -> bool:
    return bool(part.is_number and not part.is_Rational and part.is_real and part.is_finite)


def _rationalised(number: Any) -> Any:
    return sympy.Rational(str(number.evalf(30)))


def _vanishes(poly: Any, values: Mapping[Any, Any]) -> bool:
    terms = [term.xreplace(values) for term in sympy.Add.make_args(poly)]
    return bool(abs(sum(terms)) <= 10.0 ** (-_DIGITS // 2) * sum(map(abs, terms)))


def _back_solved(
    steps: Sequence[tuple[Any, Any]], values: dict[Any, Any]
) -> Iterator[dict[Any, Any]]:
    """Every real solution of a triangular system, in extended precision."""
    if not steps:
        yield values
        return
    x, polys = steps[-1]
    for poly in polys:
        coefficients = sympy.Poly(poly, x).all_coeffs()
        numbers = [0 if _vanishes(c, values) else c.xreplace(values) for c in coefficients]
        if any(numbers):
            # Isolation on exact rationals cannot miss a real root, however close two are.
            exact_poly = sympy.Poly([sympy.Rational(number) for number in numbers], x)
            for root in dict.fromkeys(exact_poly.real_roots(radicals=False)):
                extended = values | {x: root.evalf(_DIGITS)}
                if all(_vanishes(other, extended) for other in polys if other != poly):
                    yield from _back_solved(steps[:-1], extended)
            return
    if len(polys) > 1 or sympy.degree(polys[0], x) > 1:
        raise ArithmeticError("a step leaves its unknown free")


def _closed_roots(poly: Any, x: Any) -> list[Any]:
    match sympy.Poly(poly, x).all_coeffs():
        case [a, b]:
            return [sympy.factor_terms(-b / a)]
        case [a, b, c]:
            return [(sign * sympy.sqrt(b**2 - 4 * a * c) - b) / (2 * a) for sign in (1, -1)]
    return []
