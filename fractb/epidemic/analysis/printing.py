"""Formulas as text and as LaTeX, in a paper's order: beta*S*I, and 1 - p."""

from collections.abc import Iterable, Mapping, Sequence

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from fractb.model import Model
from fractb.model.language.latex_names import latex_names
from fractb.model.language.names import GREEK, spelled
from fractb.report.latex import displays
from fractb.report.tables import Typeset

R0_LATEX = r"\mathcal{R}_{0}"
_WIDEST_TEXT = 100  # characters of a matrix; a wider one is listed by its entries
_SETTINGS: dict[str, object] = {"order": "none", "full_prec": False}
_SIMPLE, _DECIMAL = 10, 10**8  # 1/4 stays a fraction, but 123/1000 was written 0.123
_LEAST_DECIMAL = 1e-4  # a smaller number would need its power of ten


class Printer:
    """Args:
    abbreviations: the symbols beside the model's own.
    numbers: those of the strains' numbers and, last, of R0.
    """

    def __init__(
        self, model: Model, abbreviations: Iterable[sympy.Symbol], numbers: Sequence[sympy.Symbol]
    ) -> None:
        names = [*model.states, *model.parameters, *model.definitions]
        names += [symbol.name for symbol in abbreviations if symbol not in numbers]
        self.names = latex_names(list(dict.fromkeys(names)))
        self.names |= {s.name: rf"\mathcal{{R}}_{{0,{k}}}" for k, s in enumerate(numbers, 1)}
        self.names |= {symbol.name: R0_LATEX for symbol in numbers[-1:]}
        self._starred = self.names | {s: f"{{{self.names[s]}^{{*}}}}" for s in model.states}
        self._states = {sympy.Symbol(state): k for k, state in enumerate(model.states)}
        self._numbers = set(numbers)

    def text(self, formula: sympy.Expr) -> str:
        return str(StrPrinter(_SETTINGS).doprint(self._arranged(formula))).replace("**", "^")

    def latex(self, formula: sympy.Expr, starred: bool = False) -> str:
        names = self._starred if starred else self.names
        symbols = {symbol: names[symbol.name] for symbol in formula.free_symbols}
        words = any(r"\text" in name for name in symbols.values())  # which would run together
        settings = {"symbol_names": symbols, "mul_symbol": r"\," if words else None}
        printer = LatexPrinter(_SETTINGS | settings)
        return str(printer.doprint(self._arranged(formula)))

    def equations(self, pairs: Sequence[tuple[sympy.Symbol, sympy.Expr]]) -> Typeset:
        return Typeset(
            "\n".join(f"  {left} = {self.text(right)}" for left, right in pairs),
            lambda: displays.listing([(self.latex(x), self.latex(y)) for x, y in pairs]),
        )

    def equilibrium(self, values: Mapping[str, sympy.Expr]) -> Typeset:
        """The states are starred in LaTeX, and those at 0 share one line."""
        empty = [sympy.Symbol(state) for state, value in values.items() if value == 0]
        chains = [[sympy.Symbol(state), value] for state, value in values.items() if value != 0]
        chains += [[*empty, sympy.S.Zero]] * bool(empty)

        def sides(chain: list[sympy.Expr]) -> tuple[str, str]:
            left, *right = (self.latex(formula, starred=True) for formula in chain)
            return left, " = ".join(right)

        return Typeset(
            "\n".join("  " + " = ".join(map(self.text, chain)) for chain in chains),
            lambda: displays.listing(list(map(sides, chains))),
        )

    def matrix(self, name: str, matrix: sympy.Matrix, in_text: bool = True) -> Typeset:
        """Its letter is bold in LaTeX, since the model may have an F or a V of its own."""
        rows, bold = matrix.tolist(), rf"\mathbf{{{name[0]}}}{name[1:]}"
        return Typeset(
            self._matrix_text(name, rows) if in_text else "",
            lambda: displays.matrix(bold, [[self.latex(entry) for entry in row] for row in rows]),
        )

    def _matrix_text(self, name: str, rows: list[list[sympy.Expr]]) -> str:
        cells = [[self.text(entry) for entry in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        if sum(widths) + 2 * len(widths) > _WIDEST_TEXT:
            entries = ((i, j, x) for i, row in enumerate(cells, 1) for j, x in enumerate(row, 1))
            return "\n".join(f"  {name}[{i},{j}] = {x}" for i, j, x in entries if x != "0")
        lines = ("  ".join(map(str.ljust, row, widths)) for row in cells)
        return f"  {name} = " + f"\n  {' ' * len(name)}   ".join(f"[ {line} ]" for line in lines)

    def _arranged(self, formula: sympy.Expr) -> sympy.Expr:
        if formula.is_Rational and formula.q >= _SIMPLE and _DECIMAL % formula.q == 0:
            power_of_ten = abs(formula.p) == 1 and str(formula.q).rstrip("0") == "1"  # S/1000
            return (
                formula if power_of_ten or abs(formula) < _LEAST_DECIMAL else sympy.Float(formula)
            )
        if formula.is_Add:
            terms = sorted(formula.as_ordered_terms(), key=self._term_rank)
            return sympy.Add(*map(self._arranged, terms), evaluate=False)
        if formula.is_Mul:
            factors = sorted(formula.args, key=self._factor_rank)
            return sympy.Mul(*map(self._arranged, factors), evaluate=False)
        return (
            formula.func(*map(self._arranged, formula.args), evaluate=False)
            if formula.args
            else formula
        )

    def _term_rank(self, term: sympy.Expr) -> tuple[bool, bool, int]:
        states = [self._states[x] for x in term.free_symbols if x in self._states]
        negative = bool(term.as_coeff_Mul()[0].is_negative)
        return negative, not term.is_number, min(states, default=-1)

    def _factor_rank(self, factor: sympy.Expr) -> tuple[int, int, str]:
        """Numbers, Greek letters, other names, sums, and last R0 and the states."""
        base = factor.as_base_exp()[0]
        if factor.is_Number:
            return 0, 0, ""
        if base in self._states:
            return 5, self._states[base], ""
        if base.has(*self._numbers, *self._states):
            return 4, 0, str(base)
        if not base.is_Symbol:
            return 3, 0, str(base)
        return 1 if spelled(base.name).startswith(tuple(GREEK.values())) else 2, 0, base.name
