"""A truncated series as formulas: its components, its sum and their LaTeX."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any

import sympy

import fractb.checks as checks
import fractb.limits as limits
from fractb.model.language.names import index_of
from fractb.model.tape.symbolic import TIME
from fractb.report.latex.displays import aligned, display, equations, rows
from fractb.report.progress import progress
from fractb.report.result import Result
from fractb.report.tables import Report, Table, Typeset
from fractb.report.text import orders_text
from fractb.series.engine import Engine
from fractb.series.printing.notation import Latex, Text
from fractb.series.printing.subscripts import component_text, latex_of, subscripted

_SUMMARY_TERMS = 12  # components of a state, and powers of a component
_FLOAT_BITS = 53

Terms = Sequence[tuple[Any, Any]]
"""(c, e) for each c t^e. No exponent comes twice."""


class Formula(Result):
    """The components 0 .. terms - 1 of each state.

    Attributes:
        order: each state's order: a float, or a SymPy symbol.
    """

    conditions: tuple[Any, ...] = ()  # SymPy inequalities under which the formulas hold
    _symbols: Sequence[str] = ()

    def __init__(
        self,
        title: str,
        states: tuple[str, ...],
        orders: Sequence[Any],
        engine: Engine,
        terms: int,
        exact: bool,
        space: Sequence[str] = (),
    ) -> None:
        self.states, self.terms = states, terms
        self.order = tuple(float(a) if a.is_number else a for a in orders)
        self._title = f"{title}, {orders_text(self.order)}"
        self._engine, self._exact, self._space = engine, exact, space
        self._shown: Sequence[int] = range(len(states))

    def _index(self, state: str | None) -> int:
        return 0 if state is None and len(self.states) == 1 else index_of(state, self.states)

    def _indices(self, state: str | None) -> Sequence[int]:
        return self._shown if state is None else [self._index(state)]

    def _terms_of(self, n: int, index: int) -> Terms:
        self._engine.extend(n + 1)
        return self._engine.ring.to_terms(self._engine.components[n][index])

    def _summed(self, index: int) -> Terms:
        return self._engine.sum_of(index, self.terms)

    def _check_sums(self, indices: Sequence[int]) -> None:
        """Warn if the sums of these states hold nowhere."""

    def component(self, n: int, state: str | None = None) -> Any:
        """U_n of a state, as a SymPy expression in the symbol t."""
        n = checks.count("the component's number", n, self.terms - 1, least=0)
        return expression_of(self._terms_of(n, self._index(state)))

    def expr(self, state: str | None = None) -> Any:
        """The sum of a state's components, as a SymPy expression in the symbol t."""
        self._check_sums([index := self._index(state)])
        with progress("formulas"):
            return expression_of(self._summed(index))

    def latex(self, state: str | None = None, *, digits: int = 6) -> str:
        """One state's series, or all, as an amsmath block that works in text or in an equation."""
        self._check_sums(indices := self._indices(state))
        with progress("formulas"):
            return aligned(self._rows(indices, digits))

    def _notation(
        self, expressions: Iterable[Any], digits: int, indices: Iterable[str] = ()
    ) -> Latex:
        """For these expressions, beside components with these subscripts."""
        used = set().union(*(expression.free_symbols for expression in expressions))
        names = latex_of([*sorted(map(str, used)), *self._space], self.states, indices)
        return Latex(names, (), not self._exact, checks.count("digits", digits, limits.DIGITS))

    def _left(self, name: str, notation: Latex) -> str:
        return f"{name}({', '.join(notation.names[x] for x in [*self._space, TIME.name])})"

    def _domain(self, notation: Latex) -> str:
        """LaTeX to follow each sum, for where it holds."""
        return ""

    def _rows(
        self, indices: Sequence[int], digits: int = 6, beside: Iterable[str] = ()
    ) -> list[str]:
        """The sums of these states, to stand beside components with these subscripts."""
        sums = {self.states[i]: self._summed(i) for i in indices}
        notation = self._notation(_parts(sums.values()), digits, beside)
        pairs = (
            (
                self._left(notation.names[s], notation),
                notation.coefficients_first(terms) + self._domain(notation),
            )
            for s, terms in sums.items()
        )
        lines = rows(pairs, r"\approx")
        stated = r" \text{ and } ".join(
            map(self._notation(self.conditions, digits), self.conditions)
        )
        return lines + [rf"&\text{{for }} {stated}"] * bool(stated)

    def _notes(self) -> list[str]:
        return []

    def _report(self) -> Report:
        heading = f"{self._title}: HDM series, {self.terms} term{'s' * (self.terms > 1)}"
        with progress("formulas"):
            formulas = self._formulas()
        return Report(heading, [formulas, *self._notes()])

    def _formulas(self) -> Typeset:
        first = range(min(self.terms, _SUMMARY_TERMS))
        components = {(i, n): self._terms_of(n, i) for i in self._shown for n in first}
        starts = {f"{state}_0" for state in self.states}
        used = {s.name for part in _parts(components.values()) for s in part.free_symbols} - starts
        lines = []
        for (index, n), terms in components.items():
            text = " + ".join(self._term_text(*term) for term in terms[:_SUMMARY_TERMS]) or "0"
            more = len(terms) - _SUMMARY_TERMS
            left = component_text(self.states[index], str(n), used)
            lines.append(f"{left} = {text.replace('+ -', '- ')}" + (more > 0) * f" + {more} more")
        if self.terms > _SUMMARY_TERMS:
            lines.append(f"... and {self.terms - _SUMMARY_TERMS} more components of each state")
        return Typeset("\n".join(lines), partial(self._typeset, components))

    def _typeset(self, components: dict[tuple[int, int], Terms]) -> str:
        """The sums; and first the components, unless the sums show them as papers would."""
        self._check_sums(self._shown)
        powers = [(index, e) for (index, _), terms in components.items() for _, e in terms]
        several = self._space and any(len(terms) > 1 for terms in components.values())
        if len(set(powers)) == len(powers) and not several:
            return display(self._rows(self._shown))
        subscripts = {str(n) for _, n in components}
        notation = self._notation(_parts(components.values()), 6, subscripts)
        pairs = (
            (
                self._left(subscripted(notation.names[self.states[index]], str(n)), notation),
                notation.coefficients_first(terms),
            )
            for (index, n), terms in components.items()
        )
        return f"{equations(pairs)}Their sums:\n{display(self._rows(self._shown, 6, subscripts))}"

    def _entries(self) -> Iterator[tuple[str, int, Any, Any]]:
        self._check_sums(self._shown)
        for index in self._shown:
            for n in range(self.terms):
                for coefficient, exponent in self._terms_of(n, index):
                    cells = self._cell(exponent, not self._exact), self._cell(coefficient, False)
                    yield self.states[index], n, *cells

    def _cell(self, value: Any, rounded: bool) -> Any:
        """A float where one holds the value, and else something that prints every digit."""
        if value.is_Float:
            fits = value._prec <= _FLOAT_BITS and 1e-300 < abs(value) < 1e300
            return float(value) if fits else Decimal(str(value))
        if value.is_Integer:
            return int(value)
        if rounded and value.is_number:
            return float(value)
        return Fraction(value.p, value.q) if value.is_Rational else self._text(value)

    def _text(self, value: Any, **settings: Any) -> str:
        return text_of(value, self._symbols, self._exact, **settings)

    def _term_text(self, coefficient: Any, exponent: Any) -> str:
        text = self._text(coefficient, full_prec=False).replace("**", "^")
        if exponent == 0:
            return text
        power = Text({}).power(exponent)
        if coefficient in (sympy.S.One, -sympy.S.One):
            return text.removesuffix("1") + power
        return f"({text})*{power}" if coefficient.is_Add else f"{text}*{power}"

    def _table(self) -> Table:
        return Table(("state", "component", "exponent", "coefficient"), self._entries())

    def _coefficients(self) -> dict[str, Any]:
        components: dict[str, Any] = {
            self.states[index]: [[] for _ in range(self.terms)] for index in self._shown
        }
        for state, n, exponent, coefficient in self._entries():
            components[state][n].append({"exponent": exponent, "coefficient": coefficient})
        return {"components": components}

    def _record(self) -> dict[str, Any]:
        return {
            "states": [self.states[index] for index in self._shown],
            "order": [self.order[index] for index in self._shown],
            "terms": self.terms,
            **self._coefficients(),
        }


def expression_of(terms: Terms) -> Any:
    return sympy.Add(*(coefficient * TIME**exponent for coefficient, exponent in terms))


def text_of(value: Any, symbols: Sequence[str], exact: bool, **settings: Any) -> str:
    """As SymPy prints it, unless a constant such as pi would read as one of the symbols."""
    if symbols and {*map(str, value.atoms(sympy.NumberSymbol))} & {*symbols}:
        return Text({name: name for name in symbols}, (), not exact)(value)
    return str(sympy.sstr(value, **settings))


def _parts(sums: Iterable[Terms]) -> Iterator[Any]:
    return (part for terms in sums for term in terms for part in term)
