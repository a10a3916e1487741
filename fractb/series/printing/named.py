"""A series with named coefficients, as Noutchie (2013) writes his."""

from collections.abc import Sequence
from typing import Any

import sympy

import fractb.checks as checks
import fractb.limits as limits
from fractb.model.language.latex_names import name_latex
from fractb.report.latex.displays import rows
from fractb.series.equation.problem import initial_name
from fractb.series.expansion import Expansion
from fractb.series.printing.formula import expression_of
from fractb.series.printing.notation import Latex, Notation, Text, latex_of
from fractb.series.printing.notes import domain_latex


class NamedSeries:
    """The sums of some states, and the names that they need, each after those that it uses."""

    def __init__(self, expansion: Expansion, indices: Sequence[int]) -> None:
        self._expansion, states = expansion, expansion.equation.model.states
        self._sums = {states[i]: expansion.named.sum_of(i, expansion.terms) for i in indices}
        self._parts = [part for terms in self._sums.values() for term in terms for part in term]
        used = set().union(*(part.free_symbols for part in self._parts))
        self.names = expansion.names.definitions(used)
        self._unknowns = _in_state_order(expansion)

    @property
    def sums(self) -> dict[str, Any]:
        return {state: expression_of(terms) for state, terms in self._sums.items()}

    def _lines(self, notation: Notation) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
        sums = [
            (f"{notation(sympy.Symbol(state))}(t)", notation.series(terms))
            for state, terms in self._sums.items()
        ]
        return sums, [(notation(name), notation(value)) for name, value in self.names.items()]

    def text(self) -> str:
        sums, names = self._lines(Text({}, self._unknowns, not self._expansion.exact))
        return "\n".join(
            [f"{left} = {right} + ..." for left, right in sums] + list(map(" = ".join, names))
        )

    def rows(self, digits: int = 6) -> list[str]:
        expansion, digits = self._expansion, checks.count("digits", digits, limits.DIGITS)
        equation, own = expansion.equation, {}
        for symbol in self.names:
            letter, subscripts, _ = expansion.names.names[symbol]
            own[symbol.name] = f"{name_latex(letter)}_{{{','.join(map(str, subscripts))}}}"
        given = latex_of(equation.symbols, equation.model.states)
        names = given | derivative_names(expansion, given) | own
        notation = Latex(names, self._unknowns, not expansion.exact, digits)
        sums, defined = self._lines(notation)
        domain = domain_latex(equation, notation)
        return rows(((left, right + domain) for left, right in sums), r"\approx") + rows(defined)


def _in_state_order(expansion: Expansion) -> list[Any]:
    """Initial values and names, those of each state together."""
    ring, starts = expansion.names, initial_symbols(expansion)
    by_letter = {letter: list(row) for letter, row in zip(ring.letters, starts, strict=False)}
    for symbol, name in ring.names.items():
        by_letter.setdefault(name.letter, []).append(symbol)
    by_letter.pop(ring.constants_letter, None)
    return [symbol for symbols in by_letter.values() for symbol in symbols]


def initial_symbols(expansion: Expansion) -> list[list[Any]]:
    """For each state, the symbols of its initial value and derivatives, if they were kept."""
    given = expansion.equation.given
    return [
        list(row) if str(row[0]) == f"{state}_0" and str(row[0]) not in given.parameters else []
        for state, row in zip(given.model.states, given.taylor, strict=True)
    ]


def derivative_names(expansion: Expansion, names: dict[str, str]) -> dict[str, str]:
    """y'(0) for the symbol y_1, which would read as a component."""
    return {
        symbol.name: initial_name(names[state], k)
        for state, row in zip(
            expansion.equation.model.states, initial_symbols(expansion), strict=True
        )
        for k, symbol in enumerate(row)
        if k
    }
