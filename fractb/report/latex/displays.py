"""Displayed equations and matrices. Each takes math-mode LaTeX, and returns text-mode LaTeX."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby

from fractb.report.latex.breaking import broken
from fractb.report.latex.measure import PAGE, height, width

DISPLAY_STARTS = (r"{\allowdisplaybreaks", r"\[")
_WIDEST_LEFT = PAGE / 4  # a wider left-hand side leaves too little room, so rows start flush left
_PAGE_HEIGHT, _BOX_HEIGHT = 520.0, 240.0  # two boxes fill a page
_BLOCK_ROWS = 200  # TeX holds an alignment in memory whole
_MATRIX_ROWS = 20  # a matrix cannot break across pages
_COLUMN_GAP, _MATRIX_BRACKETS = 10.0, 22.0
_SMALL, _SMALL_GAP = 0.88, 6.0  # the width of 8 pt formulas against 10 pt, and their columns' gap
_LISTING_GAP = 20.0
_LEAST_LISTED = 6  # short equations before long ones; fewer are not worth a display of their own
_QUAD = r"\quad"
_NEW_ROW = " \\\\\n"


def rows(
    pairs: Iterable[tuple[str, str]], relation: str = "=", then: Iterable[tuple[str, str]] = ()
) -> list[str]:
    """The rows of one amsmath alignment of left = right. An empty left continues a chain.

    Args:
        then: further equations, which take "=" whatever the relation.
    """
    sides = [(left, f"{relation} {right}") for left, right in pairs]
    sides += [(left, f"= {right}") for left, right in then]
    widest = max((width(left) for left, _ in sides), default=0)
    if widest > _WIDEST_LEFT:
        widest, sides = 0, [("", f"{left or _QUAD} {right}") for left, right in sides]
    found = []
    for left, right in sides:
        first, *others = broken(right, PAGE - widest - width(_QUAD))
        found += [f"{left} &{first}".lstrip(), *(f"&{_QUAD} {line}" for line in others)]
    return found


def display(lines: Sequence[str]) -> str:
    """The rows of an alignment as a display that may break across pages."""
    blocks = (lines[k : k + _BLOCK_ROWS] for k in range(0, len(lines), _BLOCK_ROWS))
    return "".join(
        f"{{\\allowdisplaybreaks\n\\begin{{align*}}\n{_NEW_ROW.join(block)}\n\\end{{align*}}}}%\n"
        for block in blocks
    )


def equations(pairs: Iterable[tuple[str, str]], relation: str = "=") -> str:
    """Equations left = right, aligned, with long ones broken."""
    return display(rows(pairs, relation))


def listing(pairs: Sequence[tuple[str, str]]) -> str:
    """As equations, for many short ones such as k_1 = a + b: several stand on each line."""
    lefts, rights = (accumulate([width(pair[side]) for pair in pairs], max) for side in (0, 1))
    fitting = [  # how many columns the first 1, 2, ... equations allow
        int((PAGE + _LISTING_GAP) // (left + width("=") + right + _LISTING_GAP))
        for left, right in zip(lefts, rights, strict=True)
    ]
    short = sum(columns > 1 for columns in fitting)
    if not short or short < min(len(pairs), _LEAST_LISTED):
        return equations(pairs)
    cells, columns = [f"{name} &= {value}" for name, value in pairs[:short]], fitting[short - 1]
    lines = [" & ".join(cells[k : k + columns]) for k in range(0, short, columns)]
    return display(lines) + equations(pairs[short:])


def aligned(lines: Sequence[str]) -> str:
    """The rows of an alignment as a box, which works in text or inside an equation.

    A box cannot break across pages, so rows that no page holds come as several, for text only.
    """
    heights = list(accumulate(map(height, lines)))
    size = _BOX_HEIGHT if heights and heights[-1] > _PAGE_HEIGHT else math.inf
    boxes = groupby(range(len(lines)), key=lambda k: heights[k] // size)
    return r"\noindent" + "\\newline\n".join(
        f"\\ensuremath{{\\begin{{aligned}}\n{_NEW_ROW.join(lines[k] for k in box)}\n"
        "\\end{aligned}}"
        for _, box in boxes
    )


def matrix(name: str, entries: Sequence[Sequence[str]]) -> str:
    """name = a matrix. If the page requires, it is set smaller, with its widest entries below it.

    A matrix too large even for that is given as the list of its entries that are not "0".
    """
    symbol = f"({name})" if "_" in name else name
    cells = {(i, j): entry for i, row in enumerate(entries) for j, entry in enumerate(row)}
    count, columns = len(entries), range(len(entries[0]) if entries else 0)
    comma = "," * (max(count, len(columns)) > 9)
    names = {
        (i, j): f"{symbol}_{{{i + 1}{f'{comma}{j + 1}' * (len(columns) > 1)}}}" for i, j in cells
    }

    def fits(shown: dict[tuple[int, int], str], small: bool = True) -> bool:
        scale, gap = (_SMALL, _SMALL_GAP) if small else (1, _COLUMN_GAP)
        widths = (scale * max(width(shown[i, j]) for i in range(count)) + gap for j in columns)
        return width(f"{name} =") + _MATRIX_BRACKETS + sum(widths) <= PAGE

    shortest = {key: min(entry, names[key], key=width) for key, entry in cells.items()}
    if count > _MATRIX_ROWS or not fits(shortest):
        listed = [(names[key], entry) for key, entry in cells.items() if entry != "0"]
        size = rf"${name}$ is ${count} \times {len(columns)}$, and its entries are 0"
        return f"{size} except for\n{listing(listed)}" if listed else f"{size}.\n"
    shown = dict(shortest)
    for key in sorted(cells, key=lambda key: width(cells[key])):
        if shown[key] != cells[key] and fits(shown | {key: cells[key]}):
            shown[key] = cells[key]
    gap = " \\\\[1.5ex]\n" if any(r"\frac" in entry for entry in shown.values()) else _NEW_ROW
    body = gap.join(" & ".join(shown[i, j] for j in columns) for i in range(count))
    body = body.replace(r"\frac", r"\dfrac")
    array = f"\\left(\\begin{{array}}{{{'c' * len(columns)}}}\n{body}\n\\end{{array}}\\right)"
    if not fits(shown, small=False):
        array = (
            rf"\mbox{{\footnotesize\setlength{{\arraycolsep}}{{{_SMALL_GAP / 2:g}pt}}${array}$}}"
        )
    below = [(names[key], entry) for key, entry in cells.items() if shown[key] != entry]
    return f"\\[{name} = {array}\\]\n{listing(below)}"
