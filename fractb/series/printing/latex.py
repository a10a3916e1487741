"""Print a series for a paper: terms in order, Γ(1 + a) as journals write it, lines that fit."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter

from fractb.model.language.names import GREEK, spelled
from fractb.model.tape.symbolic import TIME, distribute
from fractb.report.text import latex_text

_LINE = 48  # characters of a 10 pt line, with room for the left-hand side
_NO_COMMAND = "Alpha Beta Epsilon Zeta Eta Iota Kappa Mu Nu Omicron omicron Rho Tau Chi"
_COMMANDS = set(GREEK.values()) - set(_NO_COMMAND.split())


def name_latex(name: str) -> str:
    """beta1 as \\beta_{1}, I_d as I_{d}, and any other word upright."""

    def word(text: str) -> str:
        if spelled(text) in _COMMANDS:
            return "\\" + spelled(text)
        simple = text.isascii() and (text.isdigit() or (len(text) == 1 and text.isalpha()))
        return text if simple else rf"\text{{{latex_text(text)}}}"

    parts = re.fullmatch(r"([^\W_]+?)(?:_(\w+)|(\d+))", name)
    return f"{word(parts[1])}_{{{word(parts[2] or parts[3])}}}" if parts else word(name)


class _Printer(LatexPrinter):
    def __init__(self, digits: int, decimals: bool) -> None:
        super().__init__({"min": -4, "max": 7})
        self._digits, self._decimals = digits, decimals

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        return name_latex(symbol.name)

    def _print_Float(self, value: Any) -> str:
        text = super()._print_Float(sympy.Float(value, self._digits))
        return str(re.sub(r"\.0\b", "", text).replace(r"\cdot", r"\times"))

    def _print_gamma(self, call: Any, exp: str | None = None) -> str:
        whole, rest = call.args[0].as_coeff_Add()
        inside = self.exponent(whole) + (rest != 0) * f" + {self.exponent(rest)}"
        inside = inside.removeprefix("0 + ").replace("+ -", "-")
        return rf"\Gamma({inside})" + (f"^{{{exp}}}" if exp else "")

    def exponent(self, value: Any) -> str:
        if value.is_Rational:
            short = 10**6 % value.q == 0 or value.q > 10**6
            return f"{float(value):.12g}" if short and self._decimals else str(value)
        return str(self._print(value))

    def term(self, coefficient: Any, exponent: Any) -> str:
        """c t^e with its sign in front."""
        sign = "-" if coefficient.could_extract_minus_sign() else "+"
        coefficient = -coefficient if sign == "-" else coefficient
        text = self._print(coefficient)
        if exponent == 0:
            return f"{sign} " + (
                rf"\left({text}\right)" if coefficient.is_Add and sign == "-" else text
            )
        power = "t" if exponent == 1 else f"t^{{{self.exponent(exponent)}}}"
        text = rf"\left({text}\right)" if coefficient.is_Add else text
        return f"{sign} {power}" if text == "1" else rf"{sign} {text}\,{power}"


def _width(latex: str) -> float:
    """Roughly how many characters wide this prints. A fraction is as wide as its longer half."""
    latex = re.sub(r"\\left|\\right|\\text|\\,|\\operatorname|\s", "", latex)
    latex = re.sub(r"\\(?:a?(?:sin|cos|tan)h?|log)", "xxxx", latex)
    latex = re.sub(r"\\(?!frac)[A-Za-z]+", "x", latex).replace("+", "xx").replace("-", "xx")
    while True:
        shorter = re.sub(
            r"\\frac\{(x*|[^{}\\]*)\}\{([^{}\\]*)\}", lambda m: max(m.groups(), key=len), latex
        )
        shorter = re.sub(r"[_^]\{([^{}]*)\}", lambda m: "x" * (1 + len(m[1]) * 2 // 3), shorter)
        shorter = re.sub(r"(?<!frac)(?<!\})\{([^{}]*)\}", r"\1", shorter)
        if shorter == latex:
            return len(re.sub(r"\\frac|[{}]", "", latex))
        latex = shorter


def _pieces(terms: Sequence[tuple[Any, Any]], printer: _Printer) -> Iterator[str]:
    for coefficient, exponent in terms:
        text = printer.term(coefficient, exponent)
        if _width(text) <= _LINE:
            yield text
        else:  # a line can break only between terms
            opened = distribute(sympy.expand_multinomial(coefficient, deep=False))
            yield from (printer.term(part, exponent) for part in sympy.Add.make_args(opened))


def series_latex(
    name: str, arguments: Sequence[str], terms: Sequence[tuple[Any, Any]], digits: int, exact: bool
) -> str:
    """The rows of an amsmath alignment for name(arguments) ≈ Σ c t^e."""
    lines, used = [""], 0.0
    for piece in _pieces(terms, _Printer(digits, not exact)):
        if used and used + _width(piece) > _LINE:
            lines.append("")
            used = 0
        lines[-1] += " " + piece
        used += _width(piece)
    left = f"{name_latex(name)}({', '.join(map(name_latex, [*arguments, TIME.name]))})"
    first = lines[0].removeprefix(" +") or " 0"
    return " \\\\\n".join([rf"{left} &\approx{first}", *(rf"&\quad{line}" for line in lines[1:])])
