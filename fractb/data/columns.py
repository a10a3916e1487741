"""The cells of a column as numbers or times, or a refusal that names the cell."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from fractb.checks import Array
from fractb.data.cells import Cell, Row, is_gap, text_of
from fractb.data.numbers import AmbiguousNumber, decimal_mark, is_number, number
from fractb.data.options import Reading
from fractb.data.ordering import BadTime, only_order
from fractb.data.table import Table
from fractb.data.times import Times, first_out_of_order, read_times
from fractb.errors import ModelError, shown, warn

_CODES = {-99.0, -999.0, -9999.0, -99999.0, -99.9, -99.99, -999.9}  # for no value, by habit
_HOLE = 3  # times the median spacing


class Columns:
    """Reads the columns of the data rows. The rest of the table helps to settle their spelling."""

    def __init__(self, table: Table, rows: Sequence[Row], reading: Reading) -> None:
        self.table, self.rows, self.reading = table, rows, reading
        self.notes: list[str] = []

    def _refusal(self, index: int, column: int, message: object) -> ModelError:
        return ModelError(f"{self.table.place(self.rows[index], column)}: {message}")

    def _assume(self, column: int, doubt: str) -> None:
        if doubt:
            warn(f"in column {shown(self.table.names[column])}, {doubt}", UserWarning)
            self.notes.append(f"In column {shown(self.table.names[column])}, {doubt}.")

    def _mark(self, cells: Sequence[Cell], column: int) -> str:
        if self.reading.decimal:
            return self.reading.decimal
        everything = (cell for row in self.table.rows for cell in row.cells)
        try:
            mark, doubt = decimal_mark(
                list(dict.fromkeys(cells)), everything, self.table.grid.separator
            )
        except AmbiguousNumber as error:
            raise self._refusal(cells.index(error.cell), column, error) from None
        self._assume(column, doubt)
        return mark

    def numbers(self, column: int) -> Array:
        cells = [row.cell(column) for row in self.rows]
        mark, missing = self._mark(cells, column), self.reading.missing_words

        @cache
        def value(cell: Cell) -> float | None:
            text = text_of(cell)
            return np.nan if text.casefold() in missing or is_gap(text) else number(cell, mark)

        values = [value(cell) for cell in cells]
        if None in values:
            k = values.index(None)
            cause = f"with the decimal mark {mark!r} of the others" if is_number(cells[k]) else ""
            raise self._refusal(
                k,
                column,
                f"{shown(text_of(cells[k]))} is not a number{' ' * bool(cause)}{cause}; "
                "correct it, or if it stands for no value, name it with missing= (--missing)",
            )
        numbers = np.array(values, dtype=float)
        if len(negative := set(numbers[numbers < 0].tolist())) == 1 and negative <= _CODES:
            code = f"{negative.pop():g}"
            self._assume(
                column,
                f"{code} was read as a number; if it stands for no value, give missing={code} "
                "(--missing)",
            )
        return numbers

    def times(self, column: int, unit: str, others: bool) -> Times:
        cells, name = [row.cell(column) for row in self.rows], self.table.names[column]
        order = self.reading.dates
        if order is None and others:  # the rows that were not picked may settle it
            order = only_order(text_of(row.cell(column)) for row in self.table.rows)
        try:
            times = read_times(cells, name, order, lambda: self.numbers(column), unit)
        except BadTime as error:
            raise self._refusal(error.index, column, error) from None
        self._assume(column, times.doubt)
        self._note_order(column, times)
        return times

    def _note_order(self, column: int, times: Times) -> None:
        """A time that is out of order and far from the others is more often a slip than not."""
        gaps = np.diff(np.sort(times.values))
        if not gaps.all() or (k := first_out_of_order(times.values)) is None:
            return
        if gaps.max() > _HOLE * np.sort(gaps)[(len(gaps) - 1) // 2]:
            self._assume(
                column,
                f"{times.texts[k]} follows {times.texts[k - 1]} ({self.table.place(self.rows[k])})"
                ", and the rows were sorted; check for a mistyped time or a count that starts "
                "again, or sort them yourself",
            )
        else:
            self.notes.append("The rows were sorted by time.")
