"""Print an expression as it was written, term by term: as text that reads back, or as LaTeX."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from fractb.model.language import latex
from fractb.model.language.parser import Scope
from fractb.model.language.scope import canonical
from fractb.model.tape.nodes import Builder, Tape
from fractb.model.tape.operations import ON_TIME, VARYING, Node

_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a piece binds
_INFIX = {
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
}
_BRACKETS = (r"\left(", r"\right)")
_LATEX_CALLS = {
    "exp": "e^{{{}}}",
    "sqrt": r"\sqrt{{{}}}",
    "abs": r"\left|{}\right|",
    "floor": r"\left\lfloor {}\right\rfloor",
    "ceil": r"\left\lceil {}\right\rceil",
}
_LATEX_FUNCTIONS = {
    **{name: "\\" + name for name in latex.FUNCTIONS},
    **{f"a{name}": rf"\arc{name}" for name in ("sin", "cos", "tan")},
    "log": r"\ln",
    "log10": r"\log_{10}",
    "log2": r"\log_{2}",
    "gamma": r"\Gamma",
}


class _Verbatim(Builder):
    def apply(self, op: str, *args: int) -> int:
        return self.add(Node(op, args))


class AsWritten(Scope):
    """Reads with nothing simplified, and with every name a leaf.

    Args:
        varying: the states and definitions, which may be written as y(t - tau).
    """

    def __init__(self, varying: Iterable[str], constant: Iterable[str]) -> None:
        super().__init__(_Verbatim())
        self.functions["caputo"], self.delays = self.caputo, True
        for op, names in (("state", varying), ("parameter", constant)):
            for name in names:
                self.declare(name, op, name)

    def call(self, function: str, args: list[int]) -> int:
        return self.builder.apply(canonical(function), *args)

    def lag(self, time: int) -> int:
        return time

    def delayed(self, node: int, lag: int) -> int:
        return self.builder.apply("delay", node, lag)

    def tape(self, expression: Any) -> Tape:
        return self.builder.tape([self.read(expression)])


class _Piece(NamedTuple):
    text: str
    binding: int

    def within(self, binding: int, brackets: tuple[str, str] = ("(", ")")) -> str:
        return self.text if self.binding >= binding else self.text.join(brackets)


def decimal_of(value: Fraction) -> Decimal | None:
    """The same number as a decimal, if that ends."""
    places = value.denominator.bit_length()
    if 10**places % value.denominator:
        return None
    digits = value.numerator * 10**places // value.denominator
    while places and digits % 10 == 0:
        digits, places = digits // 10, places - 1
    return Decimal(f"{digits}e-{places}")


def as_text(tape: Tape, pi: str = "pi") -> str:
    """A tape with one output and named leaves, as text that gives the same operations again."""
    pieces: list[_Piece] = []
    for op, args, value in tape.nodes:
        x = [pieces[a] for a in args]
        if op in _INFIX:
            sign, binding = _INFIX[op]
            piece = _Piece(x[0].within(binding) + sign + x[1].within(binding + 1), binding)
        elif op == "neg":
            piece = _Piece("-" + x[0].within(_POWER), _SUM)
        elif op == "pow":
            piece = _Piece(f"{x[0].within(_ATOM)}^{x[1].within(_ATOM)}", _POWER)
        elif op == "const":
            decimal = decimal_of(value)
            simple = value >= 0 and decimal is not None
            piece = _Piece(str(value if decimal is None else decimal), _ATOM if simple else _SUM)
        elif op == "delay":
            piece = _Piece(f"{x[0].text}({x[1].text})", _ATOM)
        elif args:
            name = "Gamma" if op == "gamma" else op  # gamma is a common parameter
            piece = _Piece(f"{name}({', '.join(part.text for part in x)})", _ATOM)
        else:
            piece = _Piece({"time": "t", "pi": pi}.get(op, value), _ATOM)
        pieces.append(piece)
    return pieces[tape.outputs[0]].text


def as_latex(tape: Tape, names: Mapping[str, str]) -> str:
    """The same in LaTeX's math mode, given the LaTeX of each name."""
    pieces: list[_Piece] = []
    for op, args, value in tape.nodes:
        x = [pieces[a] for a in args]
        if op in ("add", "sub"):
            piece = _latex_sum(op, x[0], x[1], tape.nodes[args[1]].op in ("add", "sub"))
        elif op == "mul":
            timed = tape.depends[args[0]] & VARYING and tape.depends[args[1]] & ON_TIME
            piece = _latex_product(x[0], x[1], bool(timed))
        elif op == "div":
            sign, top = _unsigned(x[0]) if x[0].binding > _SUM else ("", x[0])
            piece = _Piece(rf"{sign}\frac{{{top.text}}}{{{x[1].text}}}", _PRODUCT)
        elif op == "neg":
            piece = _Piece("-" + _factor(x[0]), _PRODUCT)
        elif op == "pow":
            piece = _Piece(f"{x[0].within(_ATOM, _BRACKETS)}^{{{x[1].text}}}", _POWER)
        elif op == "const":
            piece = _latex_number(value)
        elif op == "caputo":
            piece = _Piece(f"{derivative_latex('C', x[1].text)} {x[0].text}", _PRODUCT)
        elif op == "delay":
            piece = _Piece(f"{x[0].text}({x[1].text})", _ATOM)
        elif op in _LATEX_CALLS and not (op == "exp" and "e" in names):
            piece = _Piece(_LATEX_CALLS[op].format(x[0].text), _POWER if op == "exp" else _ATOM)
        elif args:
            name = _LATEX_FUNCTIONS.get(op, rf"\operatorname{{{op}}}")
            piece = _Piece(name + ", ".join(part.text for part in x).join(_BRACKETS), _POWER)
        else:
            piece = _Piece({"time": "t", "pi": r"\pi"}.get(op) or names[value], _ATOM)
        pieces.append(piece)
    return pieces[tape.outputs[0]].text


def derivative_latex(initials: str, order: str) -> str:
    return rf"{{}}^{{\mathrm{{{initials}}}}}\!D_t^{{{order}}}"


def _unsigned(piece: _Piece) -> tuple[str, _Piece]:
    text = piece.text.removeprefix("-")
    return "-" * (text != piece.text), piece._replace(text=text)


def _factor(piece: _Piece) -> str:
    return piece.text.join(_BRACKETS) if piece.text[0] == "-" else piece.within(_PRODUCT, _BRACKETS)


def _latex_sum(op: str, x: _Piece, y: _Piece, bracketed: bool) -> _Piece:
    sign, term = ("", y) if bracketed else _unsigned(y)
    between = " - " if (op == "sub") != bool(sign) else " + "
    return _Piece(x.text + between + term.within(_PRODUCT, _BRACKETS), _SUM)


def _latex_product(x: _Piece, y: _Piece, timed: bool) -> _Piece:
    if x.text == "-1":  # as SymPy writes -y
        return _Piece("-" + _factor(y), _PRODUCT)
    left, right = x.within(_PRODUCT, _BRACKETS), _factor(y)
    # Without a dot, 2 3 would be one number, 2 1/3 a mixed one, and y (t - 1) a delay.
    number = right.removeprefix(r"\frac{")[0].isdigit() and (right[0] != "\\" or left[-1].isdigit())
    delay = timed and right.startswith(r"\left(") and not left.endswith(")")
    words = re.search(r"\\text\{[^{}]*\}(_\{[^{}]*\})?$", left) or right.startswith(
        (r"\text", "{}")
    )
    between = r" \cdot " if number or delay else r"\," if words else " "
    return _Piece(left + between + right, _PRODUCT)


def _latex_number(value: Fraction) -> _Piece:
    if (decimal := decimal_of(abs(value))) is None:
        text = rf"\frac{{{abs(value.numerator)}}}{{{value.denominator}}}"
    elif decimal and not -5 < decimal.adjusted() < 9:
        mantissa = f"{decimal:e}".partition("e")[0].rstrip("0").rstrip(".")
        text = rf"{mantissa} \times 10^{{{decimal.adjusted()}}}".removeprefix(r"1 \times ")
    else:
        text = f"{decimal:f}"
    return _Piece("-" * (value < 0) + text, _ATOM if value >= 0 and text[-1] != "}" else _PRODUCT)
