"""How the symbols of a series print. Each has one form in all of the series' formulas."""

from collections.abc import Iterable
from typing import Any

import fractb.checks as checks
import fractb.limits as limits
from fractb.model.language.latex_names import name_latex
from fractb.series.equation.problem import initial_name
from fractb.series.expansion import Expansion
from fractb.series.printing.notation import Latex, Text
from fractb.series.printing.subscripts import latex_of, subscripted


def text_notation(expansion: Expansion) -> Text:
    names = {name: name for name in expansion.equation.symbols}
    return Text(names, _unknowns(expansion), not expansion.exact)


def latex_notation(expansion: Expansion, digits: int = 6, indices: Iterable[str] = ()) -> Latex:
    """For formulas that stand beside components with these subscripts."""
    states, starts = expansion.equation.model.states, _initial_symbols(expansion)
    initial = {symbol.name for row in starts for symbol in row.values()}
    others = [name for name in expansion.equation.symbols if name not in initial]
    names = latex_of(others, states, [*indices, *"0" * bool(initial)])
    for state, row in zip(states, starts, strict=True):
        # The symbol y_1 is y'(0), and would read as a component.
        for k, symbol in row.items():
            latex = names[state]
            names[symbol.name] = initial_name(latex, k) if k else subscripted(latex, "0")
    for symbol, (letter, subscripts, _) in expansion.names.names.items():
        names.setdefault(symbol.name, f"{name_latex(letter)}_{{{','.join(map(str, subscripts))}}}")
    digits = checks.count("digits", digits, limits.DIGITS)
    return Latex(names, _unknowns(expansion), not expansion.exact, digits)


def _unknowns(expansion: Expansion) -> list[Any]:
    """Initial values and named coefficients, those of each state together."""
    ring, starts = expansion.names, _initial_symbols(expansion)
    by_letter = {x: [*row.values()] for x, row in zip(ring.letters, starts, strict=True)}
    for symbol, name in ring.names.items():
        by_letter.setdefault(name.letter, []).append(symbol)
    by_letter.pop(ring.constants_letter, None)
    return [symbol for symbols in by_letter.values() for symbol in symbols]


def _initial_symbols(expansion: Expansion) -> list[dict[int, Any]]:
    """For each state and k, the symbol of its k-th derivative at 0, if that was kept."""
    given = expansion.equation.given
    return [
        {k: x for k, x in enumerate(row) if str(x) == f"{y}_{k}" and str(x) not in given.parameters}
        for y, row in zip(given.model.states, given.taylor, strict=True)
    ]
