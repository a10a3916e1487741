"""Displayed equations and matrices. Each takes math-mode LaTeX, and returns text-mode LaTeX."""

from collections.abc import Iterable, Sequence

from fractb.report.latex.breaking import broken
from fractb.report.latex.measure import PAGE, width

DISPLAY_STARTS = (r"{\allowdisplaybreaks", r"\[")
_WIDEST_LEFT = PAGE / 3  # a wider left-hand side would leave the other rows no room
_BLOCK_ROWS = 200  # TeX holds an alignment in memory whole
_MATRIX_ROWS = 20  # a matrix cannot break across pages
_COLUMN_GAP, _MATRIX_BRACKETS = 10.0, 22.0
_LISTING_GAP = 20.0
_NEW_ROW = " \\\\\n"


def rows(pairs: Iterable[tuple[str, str]], relation: str = "=") -> list[str]:
    """The rows of an amsmath alignment of left = right. An empty left continues a chain."""
    sides = [(left, f"{relation} {right}") for left, right in pairs]
    sides = [
        (left, right) if width(left) <= _WIDEST_LEFT else ("", f"{left} {right}")
        for left, right in sides
    ]
    room = PAGE - max((width(left) for left, _ in sides), default=0) - width(r"\quad")
    found = []
    for left, right in sides:
        first, *others = broken(right, room)
        found += [f"{left} &{first}".lstrip(), *(rf"&\quad {line}" for line in others)]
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
    left, right = (max((width(pair[side]) for pair in pairs), default=0) for side in (0, 1))
    columns = int((PAGE + _LISTING_GAP) // (left + width("=") + right + _LISTING_GAP))
    if columns < 2:
        return equations(pairs)
    cells = [f"{name} &= {value}" for name, value in pairs]
    return display([" & ".join(cells[k : k + columns]) for k in range(0, len(cells), columns)])


def aligned(lines: Sequence[str]) -> str:
    """The rows of an alignment as one box, which works in text or inside an equation."""
    return f"\\ensuremath{{\\begin{{aligned}}\n{_NEW_ROW.join(lines)}\n\\end{{aligned}}}}"


def matrix(name: str, entries: Sequence[Sequence[str]]) -> str:
    """name = a matrix. Its widest entries are set below it, as far as the page requires.

    A matrix too large even for that is given as the list of its entries that are not "0".
    """
    symbol = f"({name})" if "_" in name else name
    cells = {(i, j): entry for i, row in enumerate(entries) for j, entry in enumerate(row)}
    height, columns = len(entries), range(len(entries[0]) if entries else 0)
    comma = "," * (max(height, len(columns)) > 9)
    names = {(i, j): f"{symbol}_{{{i + 1}{comma}{j + 1}}}" for i, j in cells}

    def fits(shown: dict[tuple[int, int], str]) -> bool:
        widths = (max(width(shown[i, j]) for i in range(height)) + _COLUMN_GAP for j in columns)
        return width(f"{name} =") + _MATRIX_BRACKETS + sum(widths) <= PAGE

    shortest = {key: min(entry, names[key], key=width) for key, entry in cells.items()}
    if height > _MATRIX_ROWS or not fits(shortest):
        listed = [(names[key], entry) for key, entry in cells.items() if entry != "0"]
        size = rf"${name}$ is ${height} \times {len(columns)}$, and its entries are 0"
        return f"{size} except for\n{listing(listed)}" if listed else f"{size}.\n"
    shown = dict(shortest)
    for key in sorted(cells, key=lambda key: width(cells[key])):
        if shown[key] != cells[key] and fits(shown | {key: cells[key]}):
            shown[key] = cells[key]
    gap = " \\\\[1.5ex]\n" if any(r"\frac" in entry for entry in shown.values()) else _NEW_ROW
    body = gap.join(" & ".join(shown[i, j] for j in columns) for i in range(height))
    body = body.replace(r"\frac", r"\dfrac")
    array = f"\\begin{{array}}{{{'c' * len(columns)}}}\n{body}\n\\end{{array}}"
    below = [(names[key], entry) for key, entry in cells.items() if shown[key] != entry]
    return f"\\[{name} = \\left({array}\\right)\\]\n{listing(below)}"
