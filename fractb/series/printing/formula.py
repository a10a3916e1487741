"""A truncated series as formulas: its components, its sum and their LaTeX."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

import sympy

from fractb import checks, limits
from fractb.model.language.names import index_of
from fractb.model.tape.symbolic import TIME
from fractb.report.result import Result
from fractb.report.tables import Report, Table
from fractb.report.text import orders_text
from fractb.series.engine import Engine
from fractb.series.printing.latex import series_latex

_SUMMARY_TERMS = 12


class Formula(Result):
    """The components 0 .. terms - 1 of each state.

    Attributes:
        order: each state's order: a float, or a SymPy symbol.
    """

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

    def _index(self, state: str | None) -> int:
        return 0 if state is None and len(self.states) == 1 else index_of(state, self.states)

    def _terms_of(self, n: int, index: int) -> list[tuple[Any, Any]]:
        return self._engine.ring.to_terms(self._engine.components[n][index])

    def _summed(self, index: int) -> list[tuple[Any, Any]]:
        return self._engine.sum_of(index, self.terms)

    def component(self, n: int, state: str | None = None) -> Any:
        """U_n of a state, as a SymPy expression in the symbol t."""
        n = checks.count("the component's number", n, self.terms - 1, least=0)
        return _expression(self._terms_of(n, self._index(state)))

    def expr(self, state: str | None = None) -> Any:
        """The sum of a state's components, as a SymPy expression in the symbol t."""
        return _expression(self._summed(self._index(state)))

    def latex(self, state: str | None = None, *, digits: int = 6) -> str:
        """One state's series, or all, as an amsmath block that works in text or in an equation."""
        rows = self._rows(
            range(len(self.states)) if state is None else [self._index(state)], digits
        )
        return f"\\ensuremath{{\\begin{{aligned}}\n{rows}\n\\end{{aligned}}}}"

    def _rows(self, indices: Sequence[int], digits: int = 6) -> str:
        digits = checks.count("digits", digits, limits.DIGITS)
        return " \\\\\n".join(
            series_latex(self.states[i], self._space, self._summed(i), digits, self._exact)
            for i in indices
        )

    def _latex(self) -> str:
        rows = self._rows(range(len(self.states)))
        return f"{{\\allowdisplaybreaks\n\\begin{{align*}}\n{rows}\n\\end{{align*}}}}\n"

    def _notes(self) -> list[str]:
        return []

    def _report(self) -> Report:
        lines = []
        for index, state in enumerate(self.states):
            for n in range(min(self.terms, _SUMMARY_TERMS)):
                terms = self._terms_of(n, index)
                text = " + ".join(_term_text(*term) for term in terms[:_SUMMARY_TERMS]) or "0"
                more = len(terms) - _SUMMARY_TERMS
                lines.append(
                    f"{state}_{n} = {text.replace('+ -', '- ')}" + (more > 0) * f" + {more} more"
                )
        if self.terms > _SUMMARY_TERMS:
            lines.append(f"... and {self.terms - _SUMMARY_TERMS} more components of each state")
        return Report(f"{self._title}: HDM series, {self.terms} terms", [*lines, *self._notes()])

    def _entries(self) -> Iterator[tuple[str, int, Any, Any]]:
        for index, state in enumerate(self.states):
            for n in range(self.terms):
                for coefficient, exponent in self._terms_of(n, index):
                    yield state, n, _cell(exponent, not self._exact), _cell(coefficient, False)

    def _table(self) -> Table:
        return Table(("state", "component", "exponent", "coefficient"), self._entries())

    def _record(self) -> dict[str, Any]:
        components: dict[str, Any] = {s: [[] for _ in range(self.terms)] for s in self.states}
        for state, n, exponent, coefficient in self._entries():
            components[state][n].append({"exponent": exponent, "coefficient": coefficient})
        return {
            "states": self.states,
            "order": self.order,
            "terms": self.terms,
            "components": components,
        }


def _expression(terms: Sequence[tuple[Any, Any]]) -> Any:
    return sympy.Add(*(coefficient * TIME**exponent for coefficient, exponent in terms))


def _cell(value: Any, rounded: bool) -> Any:
    """A float where one holds the value, and else something that prints every digit."""
    if value.is_Float:
        fits = value._prec <= 53 and 1e-300 < abs(value) < 1e300
        return float(value) if fits else Decimal(str(value))
    return (
        int(value)
        if value.is_Integer
        else float(value)
        if rounded and value.is_number
        else str(value)
    )


def _term_text(coefficient: Any, exponent: Any) -> str:
    text = sympy.sstr(coefficient, full_prec=False).replace("**", "^")
    if exponent == 0:
        return str(text)
    decimal = exponent.is_Rational and (10**6 % exponent.q == 0 or exponent.q > 10**6)
    power = f"{float(exponent):.12g}" if decimal else str(exponent)
    power = (
        "t" if exponent == 1 else f"t^{power}" if decimal or exponent.is_Symbol else f"t^({power})"
    )
    return f"({text})*{power}" if coefficient.is_Add else f"{text}*{power}"
