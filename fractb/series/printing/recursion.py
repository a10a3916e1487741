"""The recursion of a model, written out as in Noutchie's (2013) equation (21)."""

from collections.abc import Sequence
from typing import Any

from fractb.report.latex.displays import aligned, display, listing, rows
from fractb.report.result import Result
from fractb.report.tables import Report, Table, Typeset
from fractb.series.equation.problem import Equation
from fractb.series.equation.scheme import Scheme
from fractb.series.printing.notes import equation_notes
from fractb.series.printing.writers import LatexWriter, Line, TextWriter

_VALUES_IN_A_ROW = 3


class Recursion(Result):
    """The equations for p^0, p^1 and p^n. It prints, saves, and has latex()."""

    def __init__(self, equation: Equation, title: str) -> None:
        self._scheme, self._title = Scheme(equation), f"{title}: HDM recursion"
        self._notes = equation_notes(equation)

    def latex(self) -> str:
        """The equations, He's polynomials and the model's values, as one amsmath block."""
        writer = LatexWriter(self._scheme)
        *equations, (left, last) = map(writer.sides, writer.equations())
        equations.append((left, rf"{last}, \quad {writer.n} \ge 2"))
        equations += map(writer.sides, writer.polynomials())
        values = [f"{name} = {value}" for _, name, value in writer.values()]
        closing = (
            r",\quad ".join(values[k : k + _VALUES_IN_A_ROW])
            for k in range(0, len(values), _VALUES_IN_A_ROW)
        )
        return aligned([*rows(equations), *(f"&{line}" for line in closing)])

    def _report(self) -> Report:
        scheme, text, latex = self._scheme, TextWriter(self._scheme), LatexWriter(self._scheme)

        def printed(lines: Sequence[Line]) -> list[str]:
            return [
                f"{heading}: " * bool(heading) + f"{left} = {right}"
                for heading, left, right in lines
            ]

        def typeset(lines: Sequence[Line]) -> str:
            return display(rows(map(latex.sides, lines)))

        parts: list[str | Typeset] = [
            Typeset("\n".join(printed(text.equations())), typeset(latex.equations())),
            Typeset(text.legend(), latex.legend()),
        ]
        if scheme.he:
            parts.append("He's polynomials of the terms that are not written as sums:")
            parts.append(
                Typeset("\n".join(printed(text.polynomials())), typeset(latex.polynomials()))
            )
        if values := latex.values():
            parts.append("The model's values:")
            listed = listing([line[1:] for line in values])
            parts.append(Typeset(", ".join(printed(text.values())), listed))
        return Report(self._title, [*parts, *self._notes])

    def _table(self) -> Table:
        writer = TextWriter(self._scheme)
        lines = [*writer.equations(), *writer.polynomials(), *writer.values()]
        return Table(("power", "left", "right"), lines)

    def _record(self) -> dict[str, Any]:
        table = self._table()
        return {
            "equations": [dict(zip(map(str, table.header), row, strict=True)) for row in table.rows]
        }
