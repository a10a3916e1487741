"""How wide LaTeX will set a text or a formula, in points of 10 pt Computer Modern."""

import re
from functools import lru_cache
from itertools import accumulate, islice
from typing import NamedTuple

PAGE = 340.0  # the article class has 345 pt; the rest allows for errors of these estimates

_TOKEN = re.compile(r"\\(?:[A-Za-z]+\*?|.)|.", re.DOTALL)
_FRACTIONS = (r"\frac", r"\dfrac", r"\tfrac")
_UPRIGHT = (r"\text", r"\mathrm", r"\operatorname", r"\textrm")
_DECORATIONS = r"\mathcal \mathbf \mathit \mathsf \boldsymbol \bar \hat \tilde \dot \overline"
_WRAPPERS = (r"\sqrt", r"\ensuremath", r"\substack")
_ARGUMENTS = dict.fromkeys([*_UPRIGHT, *_DECORATIONS.split(), *_WRAPPERS], 1)
_ARGUMENTS |= dict.fromkeys([*_FRACTIONS, r"\binom", r"\overset"], 2)
_LIMITS = (r"\sum", r"\prod", r"\lim", r"\max", r"\min")
_FUNCTION = re.compile(r"\\((?:arc)?(?:sin|cos|tan|cot|sec|csc)h?|exp|log|ln|det|lim|max|min)")
SIGNS = ("+", "-", r"\pm")
PRODUCTS = (r"\cdot", r"\times")
RELATIONS = ("=", "<", ">", r"\approx", r"\le", r"\ge", r"\leq", r"\geq", r"\ne", r"\to", r"\in")


def _table(*classes: tuple[float, str]) -> dict[str, float]:
    return {token: points for points, tokens in classes for token in tokens.split()}


_TEXT = _table(
    (2.8, "i l . , : ; ! ' [ ] `"),
    (3.9, "f j r s t I ( ) -"),
    (4.5, "c e z"),
    (5.0, "a g o 0 1 2 3 4 5 6 7 8 9 / * \\_"),
    (5.6, "b d h k n p q u v x y J S"),
    (7.0, "B E F L P Z"),
    (8.4, "m \\% \\#"),
    (9.2, "M"),
    (10.3, "W"),
) | {" ": 3.4, r"\allowbreak": 0.0, r"\quad": 10.0}
_MATH = _table(
    (0.0, r"\displaystyle \limits \nolimits \! \allowbreak"),
    (1.7, r"\,"),
    (2.8, r". ' | ! [ ] \; \prime"),
    (3.7, r"i l t \iota"),
    (3.9, "( )"),
    (4.7, r", ; c e j o r s q \epsilon \varepsilon"),
    (5.3, r"a b d g p v y z I 0 1 2 3 4 5 6 7 8 9 / * \delta \theta \rho \eta \xi \zeta \{ \}"),
    (6.0, r"f h k n u x \gamma \kappa \lambda \mu \nu \pi \tau \phi \partial"),
    (6.6, r"J S \alpha \beta \sigma \chi \varphi \omega \Gamma"),
    (7.7, r"w A B E F G L P R T Z \psi \Lambda \Pi \Sigma \Phi \Omega"),
    (10.0, r"\quad \infty \int"),
    (11.0, "M W"),
    (13.4, r"\dots \ldots \cdots"),
    (20.0, r"\qquad"),
)
_WIDE_TEXT, _WIDE_MATH = 7.8, 9.0  # any other character
_SCRIPT = 0.82  # of a glyph's width; 7 pt type is cut wider than 10 pt
_SIGN, _AROUND_SIGN, _AROUND_RELATION, _THIN = 7.8, 4.5, 5.6, 1.7
_FRACTION_BAR, _ROOT, _BIG_OPERATOR, _AFTER_SCRIPT = 2.4, 10.0, 14.5, 0.5
_LINE, _TALL_LINE = 17.0, 35.0
_BRACKET, _BIG_BRACKET, _TALL_BRACKET = 4.6, 6.0, 8.0


class Atom(NamedTuple):
    """A unit of a formula that TeX never breaks: a symbol, or a command with its arguments.

    Attributes:
        head: the symbol or command; "{" for a group, and \\left for a bracket.
        arguments: for \\left, the opening, the content and the closing; for \\sqrt, the radicand
            and the index.
        scripts: such as ("_", "i") and ("^", "2").
        source: the LaTeX of all this, with the space that follows it.
    """

    head: str
    arguments: tuple[str, ...]
    scripts: tuple[tuple[str, str], ...]
    source: str


class _Reader:
    def __init__(self, latex: str) -> None:
        self.tokens, self.at = _TOKEN.findall(latex), 0

    def peek(self) -> str:
        while self.at < len(self.tokens) and self.tokens[self.at].isspace():
            self.at += 1
        return self.tokens[self.at] if self.at < len(self.tokens) else ""

    def take(self) -> str:
        token = self.peek()
        self.at += 1
        return token

    def until(self, opening: str, closing: str) -> str:
        start, depth = self.at, 1
        while depth and self.at < len(self.tokens):
            depth += (self.tokens[self.at] == opening) - (self.tokens[self.at] == closing)
            self.at += 1
        return "".join(self.tokens[start : self.at - 1])

    def closes(self, opening: str, closing: str) -> bool:
        depths = accumulate(
            (t == closing) - (t == opening) for t in islice(self.tokens, self.at, None)
        )
        return 1 in depths

    def argument(self) -> str:
        token = self.take()
        return self.until("{", "}") if token == "{" else token

    def atom(self) -> Atom:
        start, arguments = self.at, list[str]()
        head = "{" if self.peek() in ("^", "_") else self.take()
        if head == "{":
            arguments = [self.until("{", "}") if self.at > start else ""]
        elif head == r"\left":
            arguments = [self.take(), self.until(r"\left", r"\right"), self.take()]
        elif head == "(" and self.closes("(", ")"):
            head, arguments = r"\left", ["(", self.until("(", ")"), ")"]
        elif head == r"\begin":
            arguments = [self.argument(), self.until(r"\begin", r"\end"), self.argument()]
        elif head == r"\sqrt":
            index = self.until(self.take(), "]") if self.peek() == "[" else "2"
            arguments = [self.argument(), index]
        elif head.lower().startswith(r"\big"):
            arguments = [self.take()]
        else:
            arguments = [self.argument() for _ in range(_ARGUMENTS.get(head, 0))]
        scripts = []
        while self.peek() in ("^", "_"):
            scripts.append((self.take(), self.argument()))
        return Atom(head, tuple(arguments), tuple(scripts), "".join(self.tokens[start : self.at]))


def atoms(latex: str) -> list[Atom]:
    reader, found = _Reader(latex), []
    while reader.peek():
        found.append(reader.atom())
    return found


def is_tall(latex: str) -> bool:
    return any(command in latex for command in (*_FRACTIONS, r"\sum", r"\int", r"\begin"))


def height(latex: str) -> float:
    """The height of a row of a display, with the space below it."""
    lines = latex.split("\\\\")
    return sum(_TALL_LINE if is_tall(line) else _LINE for line in lines)


def text_width(latex: str) -> float:
    """The width of text-mode LaTeX on one line, with any formulas between dollar signs."""
    pieces = re.split(r"(?<!\\)\$", re.sub(r"\\rlap\{(?:[^{}]|\{[^{}]*\})*\}", "", latex))
    words = _TOKEN.findall("".join(pieces[::2]))
    letters = sum(_TEXT.get(token, _WIDE_TEXT) for token in words if token not in "{}")
    return letters + sum(map(width, pieces[1::2]))


@lru_cache(maxsize=4096)
def width(latex: str, small: bool = False) -> float:
    """The width of a displayed formula, or of a subscript or an exponent if small."""
    return sum(atom_width(atom, small) for atom in atoms(latex))


def atom_width(atom: Atom, small: bool = False) -> float:
    body = _body_width(atom, small)
    if not atom.scripts:
        return body
    scripts = max(width(script, True) for _, script in atom.scripts) + _AFTER_SCRIPT
    return max(body, scripts + 2 * _THIN) if atom.head in _LIMITS and not small else body + scripts


def _body_width(atom: Atom, small: bool) -> float:
    head, arguments = atom.head, atom.arguments
    scale, spaced = (_SCRIPT, 0) if small else (1.0, 1)
    if head in _FRACTIONS:
        return max(width(half, small or head == r"\tfrac") for half in arguments) + _FRACTION_BAR
    if head == r"\left":
        if atom.source.startswith("("):
            return width(arguments[1], small) + 2 * scale * _MATH["("]
        tall = is_tall(arguments[1]) and not small
        bracket = _TALL_BRACKET if tall else _BRACKET if "^" in arguments[1] else _MATH["("]
        return width(arguments[1], small) + 2 * (scale * bracket + spaced * _THIN)
    if head == r"\begin":
        gap = 0 if arguments[0] == "gathered" else _MATH[r"\qquad"]
        rows = (row.split("&") for row in arguments[1].split("\\\\"))
        return max(sum(width(cell) + gap for cell in row) for row in rows)
    if head == r"\substack":
        return max(width(line, True) for line in arguments[0].split("\\\\"))
    if head == r"\sqrt":
        return width(arguments[0], small) + _ROOT
    if head in _UPRIGHT:
        return scale * text_width(arguments[0]) + (head == r"\operatorname") * 2 * _THIN
    if head.lower().startswith(r"\big"):
        return _BRACKET if head in (r"\bigl", r"\bigr", r"\big") else _BIG_BRACKET
    if head == "{" and arguments[0] in (*SIGNS, *PRODUCTS):  # braces take away its spaces
        return scale * _SIGN
    if arguments:
        return max(width(argument, small) for argument in arguments)
    if head in SIGNS or head in PRODUCTS:
        return scale * _SIGN + spaced * _AROUND_SIGN
    if head in RELATIONS:
        return scale * _SIGN + spaced * _AROUND_RELATION
    if function := _FUNCTION.fullmatch(head):
        return scale * text_width(function[1]) + 2 * _THIN
    return _BIG_OPERATOR + 2 * _THIN if head in _LIMITS else scale * _MATH.get(head, _WIDE_MATH)
