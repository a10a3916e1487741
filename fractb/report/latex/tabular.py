"""Tables that fit the page, with no package.

Long text wraps in its column. A table that is still too wide is set smaller, and then cut into
blocks of columns that each repeat the leading ones; a long one is cut into blocks of rows.
"""

import math
from collections.abc import Iterator, Sequence

from fractb.report.latex.measure import PAGE, text_width

_PADDING, _TIGHT_PADDING = 12.0, 8.0  # twice \tabcolsep
_FOOTNOTE_SIZE = 0.86  # the width of 8 pt type, against 10 pt
_BLOCK_LINES = 35  # a page holds 39
_NARROWEST_WRAP, _WIDEST_COLUMN = 90.0, 170.0
_RAGGED = 1.25  # wrapped lines are not full


def tabular(
    header: Sequence[str], rows: Sequence[Sequence[str]], alignment: str, keys: int = 1
) -> str:
    """Cells of text-mode LaTeX as tabulars. alignment has an l or an r for each column."""
    sizes = [[text_width(cell) for cell in row] for row in (header, *rows)]
    natural = [max(column) for column in zip(*sizes, strict=True)]
    room, padding, small = PAGE, _PADDING, False
    widths = _wrapped(natural, room, padding)
    if sum(widths) + padding * len(widths) > room:
        room, padding, small = PAGE / _FOOTNOTE_SIZE, _TIGHT_PADDING / _FOOTNOTE_SIZE, True
        widths = _wrapped(natural, room, padding)
    wraps = [given < needed for given, needed in zip(widths, natural, strict=True)]
    scale = _FOOTNOTE_SIZE if small else 1.0
    kinds = [
        f"p{{{widths[k] * scale:.1f}pt}}" if wraps[k] else alignment[k] for k in range(len(widths))
    ]

    def line(row: Sequence[str], columns: list[int]) -> str:
        cells = (rf"\raggedright {row[k]}" if wraps[k] else row[k] for k in columns)
        return " & ".join(cells) + (r" \tabularnewline" if wraps[columns[-1]] else r" \\")

    def height(row: list[float], columns: list[int]) -> int:
        return max(math.ceil(_RAGGED * row[k] / widths[k]) if wraps[k] else 1 for k in columns)

    blocks = []
    for columns in _column_blocks([width + padding for width in widths], room, keys):
        for block in _row_blocks([height(row, columns) for row in sizes[1:]]):
            begin = rf"\begin{{tabular}}{{{''.join(kinds[k] for k in columns)}}}"
            body = [line(rows[i], columns) for i in block]
            lines = [begin, r"\hline", line(header, columns), r"\hline", *body, r"\hline"]
            blocks.append("\n".join([r"\noindent", *lines, r"\end{tabular}"]))
    text = "\n\\par\\medskip\n".join(blocks)
    style = r"\renewcommand{\arraystretch}{1.15}"  # or exponents touch the rules
    if small:
        style += rf"\footnotesize\setlength{{\tabcolsep}}{{{_TIGHT_PADDING / 2:g}pt}}"
    return f"{{{style}%\n{text}}}\n"


def _wrapped(natural: list[float], room: float, padding: float) -> list[float]:
    """Column widths: the widest are cut to a common width, if that makes the table fit."""
    for limit in range(int(room), int(_NARROWEST_WRAP), -2):
        widths = [min(width, limit) for width in natural]
        if sum(widths) + padding * len(widths) <= room:
            return widths
    return [min(width, _WIDEST_COLUMN) for width in natural]


def _column_blocks(widths: list[float], room: float, keys: int) -> list[list[int]]:
    """As few blocks as fit, and of like size."""
    while keys and sum(widths[:keys]) + max(widths[keys:], default=0) > room:
        keys -= 1

    def filled(most: int) -> list[list[int]]:
        blocks = [list(range(keys))]
        for k in range(keys, len(widths)):
            full = len(blocks[-1]) - keys == most
            if full or sum(widths[j] for j in blocks[-1]) + widths[k] > room:
                blocks.append(list(range(keys)))
            blocks[-1].append(k)
        return blocks

    greedy = filled(len(widths))
    even = filled(math.ceil((len(widths) - keys) / len(greedy)))
    return even if len(even) == len(greedy) else greedy


def _row_blocks(heights: list[int]) -> Iterator[range]:
    first, used = 0, 0
    for i, height in enumerate(heights):
        if used and used + height > _BLOCK_LINES:
            yield range(first, i)
            first, used = i, 0
        used += height
    yield range(first, len(heights))
