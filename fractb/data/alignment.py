"""Whether the cells of a text's data rows stand under their names."""

from collections.abc import Collection, Sequence

from fractb.data.cells import Row
from fractb.data.numbers import is_number
from fractb.data.table import Table
from fractb.data.times import is_time
from fractb.errors import ModelError


def short_lines(table: Table, rows: Sequence[Row], time: int, used: Collection[int]) -> list[int]:
    """The lines that lack their last cells. A row whose cells may have moved is refused."""
    if not table.grid.separator:
        return []
    width = max(k + 1 for k, name in enumerate(table.names) if name)
    last = max(time, *used)
    # Some programs end each row, but not the header, with a separator.
    padded = not any(any(row.cells[width:]) or len(row.cells) <= width for row in rows)
    usual = min(len(row.cells) for row in rows) if padded else len(table.names)
    for row in rows:
        if len(row.cells) > width:
            # A separator inside a remark moves nothing; one inside a number does.
            surplus = row.cells[last + 1 if len(row.cells) > usual else width :]
            if any(map(is_number, surplus)):
                raise ModelError(
                    f"{table.place(row)} has more cells than the header's {width} names; put "
                    "quotes around a value with the separator in it, or name every column"
                )
        elif len(row.cells) < width and table.grid.separator == " ":
            raise ModelError(
                f"{table.place(row)} has fewer cells than the header's {width} names, and spaces "
                "do not show which is missing; write NA in its place"
            )
        _check_quotes(table, row, time)
    return [row.line for row in rows if len(row.cells) < width]


def _check_quotes(table: Table, row: Row, time: int) -> None:
    """Two stray quotes, such as ditto marks, make one cell of the rows between them."""
    for k, cell in enumerate(row.cells):
        if isinstance(cell, str) and "\n" in cell:
            for line in cell.split("\n")[1:]:
                cells = line.split(table.grid.separator)
                if len(cells) > max(time, k, 1) and is_time(cells[time]):
                    raise ModelError(
                        f"{table.place(row)}: a quote opens here, and takes in the rows after "
                        "it; close it, or remove it"
                    )
