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
from fractb.data.times import Times, read_times
from fractb.errors import ModelError, shown, warn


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
        return np.array(values, dtype=float)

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
        return times
