"""Find the table among titles, notes and sheets: its separator, its header and its columns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from fractb.data import dates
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


def find_table(data: Any, names: Collection[str], words: Sequence[str], sheet: str | None) -> Table:
    """The table that has most of these column names. Words are other text that it should hold."""
    wanted = {folded(name) for name in names}
    found = [
        (header, grid)
        for grid in grids(data, [*names, *words], sheet)
        if (header := _best_header(grid, wanted))
    ]
    if not found:
        raise ModelError(
            "found no table: it needs a row of column names, then rows with a time and a value"
        )
    if any(grid.separator != " " and header.names_asked_for for header, grid in found):
        found = [pair for pair in found if pair[1].separator != " "]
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


def _rank(header: _Header, grid: Grid) -> tuple[int, bool, int, int]:
    """Spaces also stand inside names, dates and numbers, so they separate only as a last resort."""
    preference = -SEPARATORS.index(grid.separator) if grid.separator else 0
    return header.names_asked_for, grid.separator != " ", header.values_below, preference


def _is_blank(row: Row) -> bool:
    return not any(cell != "" and text_of(cell) for cell in row.cells)


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or dates.written(text_of(cell)) is not None


def _best_header(grid: Grid, wanted: set[str]) -> _Header | None:
    if grid.headed:
        return _Header(0, 0, 0, 0, False)
    widths = [sum(bool(text_of(cell)) for cell in row.cells) for row in grid.head]
    values = [sum(map(_is_value, row.cells[:_FIRST_CELLS])) for row in grid.head]
    candidates: list[_Header] = []
    for k, row in enumerate(grid.head):
        if len(row.cells) < 2 or not widths[k]:
            continue
        below = [
            values[j]
            for j in range(k + 1, min(k + 1 + _LOOKAHEAD, len(values)))
            if widths[j] > 1 and values[j]
        ]
        asked = len(wanted & {folded(cell) for cell in row.cells if not _is_value(cell)})
        is_first_data = values[k] == widths[k] > 1 and not candidates
        if asked or (below and (is_first_data or not values[k])):
            candidates.append(_Header(asked, sum(below), widths[k], -k, is_first_data))
    # A title is narrower than the header, and a row of units comes after it.
    return max(
        candidates,
        key=lambda h: (h.names_asked_for, h.values_below > 0, h.width, h.earliness),
        default=None,
    )
