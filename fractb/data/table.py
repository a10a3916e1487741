"""Find the table among titles, notes and sheets: its separator, its header and its columns."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import fractb.data.dates as dates
from fractb.data.cells import Cell, Row, folded, text_of
from fractb.data.numbers import is_number
from fractb.data.sources import SEPARATORS, Grid, grids
from fractb.errors import ModelError, shown, suggestion

_LOOKAHEAD = 12  # rows under a header in which its data must begin
_FIRST_CELLS = 60  # of a row, which are enough to tell data from a header


@dataclass(frozen=True)
class Table:
    """Named columns, and the rows under the header that are not blank."""

    names: Sequence[str]
    rows: Sequence[Row]
    grid: Grid

    @cached_property
    def _folded(self) -> list[str]:
        return [folded(name) for name in self.names]

    def find(self, name: str) -> int | None:
        """The column of this name, or else the one that differs only in case or accents."""
        for wanted, names in ((text_of(name), self.names), (folded(name), self._folded)):
            matches = [k for k, other in enumerate(names) if other == wanted]
            if len(matches) > 1:
                raise ModelError(
                    f"columns {matches[0] + 1} and {matches[1] + 1} are both named "
                    f"{shown(name)}; rename one"
                )
            if matches:
                return matches[0]
        return None

    def column(self, name: str) -> int:
        found = self.find(name)
        if found is None:
            known = filter(None, self.names)
            raise ModelError(f"there is no column {shown(name, 100)}; {suggestion(name, known)}")
        return found

    def with_column(self, column: int, change: Callable[[Cell], Cell]) -> "Table":
        change = cache(change)
        rows = [
            row
            if (cell := change(row.cell(column))) == row.cell(column)
            else Row(row.line, [*row.cells[:column], cell, *row.cells[column + 1 :]])
            for row in self.rows
        ]
        return Table(self.names, rows, self.grid)

    def place(self, row: Row, column: int | None = None) -> str:
        """Where a row or a cell is, for a message."""
        line = f"{self.grid.unit} {row.line}"
        return line if column is None else f"{line}, column {shown(self.names[column])}"


class _Header(NamedTuple):
    """A row that may be the header. Of two, the greater is the likelier."""

    names_asked_for: int
    values_below: int
    width: int
    earliness: int
    is_data: bool


def find_table(
    data: Any,
    names: Collection[str],
    among: Collection[str],
    words: Sequence[str],
    sheet: str | None,
) -> Table:
    """The table with these column names, and one of those among. It should hold the words too."""
    wanted, needed = set(map(folded, [*names, *among])), len(set(map(folded, names))) + bool(among)
    found: list[tuple[_Header, Grid]] = []
    for grid in grids(data, [*names, *among, *words], sheet):
        # Spaces also stand inside names, dates and numbers, so they separate as a last resort.
        if grid.separator == " " and any(one.names_asked_for or not wanted for one, _ in found):
            continue
        if header := _best_header(grid, wanted, needed):
            found.append((header, grid))
    if not found:
        raise ModelError(
            "found no table: it needs a row of column names, then rows with a time and a value"
        )
    header, grid = max(found, key=lambda pair: _rank(*pair))
    rivals = [other.sheet for one, other in found if one.names_asked_for == header.names_asked_for]
    if grid.sheet and len(rivals) > 1 and (header.names_asked_for or not wanted):
        raise ModelError(
            f"the sheets {shown(rivals[0])} and {shown(rivals[1])} both have such a table; "
            "choose one with sheet= (--sheet)"
        )
    top = grid.head[-header.earliness]
    rows = [row for row in grid.rows() if row.line >= top.line and not _is_blank(row)]
    if header.is_data:
        return Table([str(k + 1) for k in range(len(top.cells))], rows, grid)
    return Table([text_of(cell) for cell in top.cells], rows[1:], grid)


def _rank(header: _Header, grid: Grid) -> tuple[int, ...]:
    """Of two rows with the names and data below, the earlier is a title that mentions them."""
    asked, below = header.names_asked_for, header.values_below
    line = grid.head[-header.earliness].line if asked and below else 0
    preference = -SEPARATORS.index(grid.separator) if grid.separator else 0
    return asked, grid.separator != " ", line, below, preference


def _is_blank(row: Row) -> bool:
    return not any(cell != "" and text_of(cell) for cell in row.cells)


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or dates.written(text_of(cell)) is not None


def _best_header(grid: Grid, wanted: set[str], needed: int) -> _Header | None:
    """A title is narrower than the header, and a row of units comes after it."""
    if grid.headed:
        return _Header(0, 0, 0, 0, False)
    rows = [row.cells if len(row.cells) > 1 else () for row in grid.head]

    @cache
    def width(k: int) -> int:
        return sum(bool(text_of(cell)) for cell in rows[k])

    @cache
    def values(k: int) -> int:
        return sum(map(_is_value, rows[k][:_FIRST_CELLS])) if width(k) > 1 else 0

    def merit(header: _Header) -> tuple[int, bool, int]:
        return header.names_asked_for, header.values_below > 0, header.width

    best: _Header | None = None
    for k in filter(width, range(len(rows))):
        if best and needed and merit(best) >= (needed, True, 0) and k > _LOOKAHEAD - best.earliness:
            break
        asked = len(wanted.intersection(map(folded, rows[k])))
        is_data = values(k) == width(k) and best is None
        if (asked and values(k) < width(k)) or is_data or not values(k):
            below = sum(map(values, range(k + 1, min(k + 1 + _LOOKAHEAD, len(rows)))))
            header = _Header(0 if is_data else asked, below, width(k), -k, is_data)
            if (below or asked) and (best is None or merit(header) > merit(best)):
                best = header
    return best
