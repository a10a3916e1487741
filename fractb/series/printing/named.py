"""A series with named coefficients, as Noutchie (2013) writes his."""

from collections.abc import Sequence
from typing import Any

import sympy

from fractb.report.latex.displays import rows
from fractb.report.progress import progress
from fractb.series.expansion import Expansion
from fractb.series.printing.formula import expression_of
from fractb.series.printing.names import latex_notation, text_notation
from fractb.series.printing.notation import Notation
from fractb.series.printing.notes import domain_latex

Sides = list[tuple[str, str]]


class NamedSeries:
    """The sums of some states, and the names that they need, each after those that it uses."""

    def __init__(self, expansion: Expansion, indices: Sequence[int]) -> None:
        self._expansion, states = expansion, expansion.equation.model.states
        self._sums = {states[i]: expansion.named.sum_of(i, expansion.terms) for i in indices}
        used = (c.free_symbols for terms in self._sums.values() for c, _ in terms)
        with progress("formulas"):
            self.names = expansion.names.definitions(set().union(*used))

    @property
    def sums(self) -> dict[str, Any]:
        return {state: expression_of(terms) for state, terms in self._sums.items()}

    def _lines(self, notation: Notation) -> tuple[Sides, Sides]:
        with progress("formulas"):
            sums = [
                (f"{notation(sympy.Symbol(state))}(t)", notation.series(terms))
                for state, terms in self._sums.items()
            ]
            return sums, [(notation(name), notation(value)) for name, value in self.names.items()]

    def text(self) -> str:
        sums, names = self._lines(text_notation(self._expansion))
        return "\n".join(
            [f"{left} = {right} + ..." for left, right in sums] + list(map(" = ".join, names))
        )

    def rows(self, digits: int = 6) -> list[str]:
        notation = latex_notation(self._expansion, digits)
        sums, defined = self._lines(notation)
        domain = domain_latex(self._expansion.equation, notation)
        return rows(((left, right + domain) for left, right in sums), r"\approx", then=defined)
