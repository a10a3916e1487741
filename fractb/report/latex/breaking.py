"""Break a formula into lines, as a typesetter would.

A line ends between terms if it can. A term that no line holds is broken between its factors, and
a factor that no line holds is opened: a bracket is left open across lines, a/b becomes (1/b)(a),
a fraction of several lines or (a)(b)^-1, a root becomes a power, and e^x becomes exp(x). Any
other long exponent, and a very long name, is set in several small lines.
"""

import re
from collections.abc import Iterator

from fractb.report.latex.measure import (
    PRODUCTS,
    RELATIONS,
    SIGNS,
    Atom,
    atom_width,
    atoms,
    is_tall,
    text_width,
    width,
)

_TIMES = r"\times "
_SPACES = (r"\,", r"\;", r"\ ", r"\quad", r"\qquad")
_CLOSERS = (")", "]", ",", "'", "!", "/", r"\bigr", r"\Bigr")
_DIGITS = tuple("0123456789.")
_DIFFERENTIAL = r"\mathrm{d}"
_NAME = re.compile(r"\\text\{((?:\\.|[^{}\\ ]|\{[^{}]*\})*)\}")
_LETTER = re.compile(r"\\(?:[A-Za-z]+|.)(?:\{[^{}]*\})?|.")
_WIDEST_NAME, _NAME_LINE = 220.0, 20  # points; and the letters of a line, for a wider one
_STACKED_LINES = 8  # of one fraction, which cannot break across pages
_AROUND_STACK = 28.0  # points, for its brackets, a leading sign and the ends of the bar


def broken(latex: str, room: float) -> list[str]:
    """The lines of a formula, each at most room points wide."""
    lines, used = [""], 0.0
    for piece, resumed in _pieces(folded(latex), room):
        if used and used + width(piece) > room:
            piece, used = resumed + piece, 0.0
            lines.append("")
        lines[-1] += piece + " " * (not piece.endswith(" "))
        used += width(piece)
    return [line.rstrip() + " " * line.rstrip().endswith("\\") for line in lines]


def folded(latex: str) -> str:
    """With each name that would take most of a line set in several."""

    def name(found: re.Match[str]) -> str:
        if text_width(found[1]) <= _WIDEST_NAME:
            return found[0]
        letters = _LETTER.findall(found[1])
        starts = range(0, len(letters), _NAME_LINE)
        return _substack([rf"\text{{{''.join(letters[k : k + _NAME_LINE])}}}" for k in starts])

    return _NAME.sub(name, latex)


def widest_term(latex: str) -> float:
    """What a formula in a paragraph needs at least, since TeX breaks it at its signs."""
    return max(sum(map(atom_width, term)) for term in _terms(atoms(latex)))


def _substack(lines: list[str]) -> str:
    return r"{\substack{" + r" \\ ".join(lines) + "}}"


def _pieces(latex: str, room: float) -> Iterator[tuple[str, str]]:
    """Pieces that fit a line, each with the sign that it needs if it starts one."""
    for term in _terms(atoms(latex)):
        if not term or sum(map(atom_width, term)) <= room:
            yield _source(term), ""
            continue
        for rank, factor in enumerate(_factors(term)):
            signed = factor[0].head in PRODUCTS or factor[0].source.startswith(_DIFFERENTIAL)
            sign = _TIMES if rank and not signed else ""
            for piece in _opened(factor, room - width(_TIMES)):
                yield piece[0], sign or piece[1]
                sign = ""


def _source(run: list[Atom]) -> str:
    return "".join(atom.source for atom in run)


def _terms(run: list[Atom]) -> list[list[Atom]]:
    """Split before each sign or relation that follows an operand, and after each comma."""
    terms: list[list[Atom]] = [[]]
    last = "("
    for atom in run:
        binary = last not in ("(", "[", *SIGNS, *RELATIONS, *PRODUCTS)
        if last == "," or (binary and atom.head in (*SIGNS, *RELATIONS)):
            terms.append([])
        terms[-1].append(atom)
        last = atom.head
    return terms


def _factors(term: list[Atom]) -> list[list[Atom]]:
    """Split between operands. A number, and a function or a sum with its argument, stay whole."""
    factors = [[term[0]]]
    for atom in term[1:]:
        last = next((a for a in reversed(factors[-1]) if a.head not in _SPACES), atom)
        follows = atom.head in (*_SPACES, *_CLOSERS) or atom.source.startswith(("(", "{"))
        number = last.head in _DIGITS and atom.head in _DIGITS and not last.scripts
        if follows or number or last.source.startswith(_DIFFERENTIAL) or _takes_argument(last):
            factors[-1].append(atom)
        else:
            factors.append([atom])
    return factors


def _takes_argument(atom: Atom) -> bool:
    openers = ("(", "[", "/", r"\bigl", r"\Bigl", r"\operatorname", r"\Gamma", r"\sum", r"\int")
    functions = (r"\exp", r"\log", r"\sin", r"\cos", r"\tan", r"\max", r"\min")
    return atom.head in (*SIGNS, *RELATIONS, *PRODUCTS, *openers) or atom.head.startswith(functions)


def _opened(factor: list[Atom], room: float) -> Iterator[tuple[str, str]]:
    if sum(map(atom_width, factor)) <= room:
        yield _source(factor), ""
        return
    widest = max(range(len(factor)), key=lambda k: atom_width(factor[k]))
    before, atom, after = _source(factor[:widest]), factor[widest], _source(factor[widest + 1 :])
    scripts = "".join(f"{mark}{{{script}}}" for mark, script in atom.scripts)
    if atom.head != "e" and (stacked := _with_stacked_exponent(atom, room)):
        yield from _pieces(f"{before} {stacked} {after}", room)
    elif atom.head == r"\left" and "." not in atom.arguments[::2]:
        opening, content, closing = atom.arguments
        size = r"\Big" if is_tall(content) else r"\big"
        before, after = f"{before}{size}l{opening} ", f" {size}r{closing}{scripts} {after}"
        inner = list(_pieces(content, room - width(before + after)))
        inner[0] = before + inner[0][0], ""
        inner[-1] = inner[-1][0] + after, inner[-1][1]
        yield from inner
    elif rewritten := _in_brackets(atom, scripts, room - width(before + after)):
        yield from _pieces(f"{before} {rewritten} {after}", room)
    else:  # a very long number or name
        yield from ((one.source, "") for one in factor)


def _with_stacked_exponent(atom: Atom, room: float) -> str | None:
    exponent = dict(atom.scripts).get("^", "")
    if width(exponent, True) <= room / 2 or len(lines := broken(exponent, room / 2)) < 2:
        return None
    stacked = atom.source.replace(f"^{{{exponent}}}", f"^{_substack(lines)}")
    return stacked if width(stacked) < atom_width(atom) else None


def _in_brackets(atom: Atom, scripts: str, room: float) -> str | None:
    """The same quantity with its long part in brackets, where lines can break."""
    if atom.head in (r"\frac", r"\dfrac") and not scripts:
        top, bottom = atom.arguments
        reciprocal = rf"\frac{{1}}{{{bottom}}}"
        if width(reciprocal + _TIMES) <= room:
            return f"{reciprocal} {_as_factor(top)}"
        halves = [broken(half, room - _AROUND_STACK) for half in (top, bottom)]
        if sum(map(len, halves)) <= _STACKED_LINES and not is_tall(top + bottom):
            stacked = rf"\frac{{{_stacked(halves[0])}}}{{{_stacked(halves[1])}}}"
            if width(stacked) <= room:
                return stacked
        return rf"{_as_factor(top) if top != '1' else ''} \left({bottom}\right)^{{-1}}"
    if atom.head == r"\sqrt" and not scripts:
        return rf"\left({atom.arguments[0]}\right)^{{1/{atom.arguments[1]}}}"
    if atom.head == "e" and [mark for mark, _ in atom.scripts] == ["^"]:
        return rf"\exp\left({atom.scripts[0][1]}\right)"
    if atom.head == "{" and (not scripts or len(atoms(atom.arguments[0])) == 1):
        inside = atoms(atom.arguments[0])
        if inside and not (scripts and inside[0].scripts):
            return atom.arguments[0] + scripts
    return None


def _stacked(lines: list[str]) -> str:
    rows = r" \\ {}".join(lines)  # the braces keep the spaces around a leading sign
    bracketed = rf"\left(\begin{{gathered}} {rows} \end{{gathered}}\right)"
    return bracketed if len(lines) > 1 else rows


def _as_factor(latex: str) -> str:
    run = atoms(latex)
    plain = len(_terms(run)) == 1 and run[0].head not in (*SIGNS, *_DIGITS)
    return latex if plain else rf"\left({latex}\right)"
