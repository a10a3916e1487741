"""From a table to a time series: which rows are data, and what their cells hold."""

import os
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fractb.data.dates as dates
import fractb.data.rows as choose
from fractb.checks import Array
from fractb.data.alignment import short_lines
from fractb.data.cells import text_of
from fractb.data.columns import Columns
from fractb.data.numbers import is_number
from fractb.data.options import Reading, texts
from fractb.data.table import Table, find_table
from fractb.data.times import Times, spelt_out, time_likeness
from fractb.errors import ModelError, located, shown

_RUNS_LISTED = 8
_SAMPLE = 3  # rows that show whether a column holds dates


@dataclass(frozen=True)
class Records:
    """Columns of numbers against time, earliest first.

    Attributes:
        source: the file's name and sheet, or "data".
        time: the name of the time column.
        columns: the values under each name that was asked for; NaN is a gap.
        lines: each row's line in the file, or its row in the sheet or table (see unit).
        left_out: the lines that are not among the rows, by the reason.
        notes: how anything was read that could have been read otherwise.
    """

    source: str
    time: str
    times: Times
    columns: dict[str, Array]
    lines: NDArray[np.int64]
    unit: str
    left_out: dict[str, list[int]]
    notes: tuple[str, ...] = ()

    def without(self, dropped: NDArray[np.bool_], reason: str) -> "Records":
        if not dropped.any():
            return self
        lines = [*self.left_out.get(reason, ()), *self.lines[dropped].tolist()]
        return replace(
            self.take(np.flatnonzero(~dropped)), left_out=self.left_out | {reason: lines}
        )

    def take(self, indices: NDArray[np.int64]) -> "Records":
        columns = {name: values[indices] for name, values in self.columns.items()}
        times = self.times.take(indices)
        return replace(self, times=times, columns=columns, lines=self.lines[indices])

    def complete(self) -> "Records":
        """Without the rows that have a gap."""
        return self.without(np.isnan(sum(self.columns.values(), self.times.values)), "no value")

    def place(self, index: int) -> str:
        return f"{self.source}: {self.unit} {self.lines[index]}"

    def summary(self) -> list[str]:
        """How many rows were used, and which were left out."""
        span = f"{self.time} from {self.times.texts[0]} to {self.times.texts[-1]}"
        left_out = [
            f"Left out, {reason}: {listed(self.unit, lines)}."
            for reason, lines in self.left_out.items()
            if lines
        ]
        used = f"{len(self.lines):,} row{'s' * (len(self.lines) != 1)} of {self.source} used"
        return [f"{used}, with {span}.", *left_out, *self.notes]


def listed(unit: str, lines: Sequence[int]) -> str:
    """'lines 3, 7-12', or the first runs of many and their count."""
    ordered = np.unique(lines)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1)[:_RUNS_LISTED] + 1)
    words = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs[:_RUNS_LISTED]]
    more = f", ... ({len(ordered):,} in all)" if len(runs) > _RUNS_LISTED else ""
    return f"{unit}{'s' * (len(ordered) > 1)} {', '.join(words)}{more}"


def read(
    data: Any,
    columns: Sequence[str] = (),
    reading: Reading | None = None,
    *,
    among: Collection[str] = (),
    time_unit: str = "",
) -> Records:
    """Read columns of a file, a DataFrame or a mapping.

    Args:
        columns: the names of the columns. With none, and none among, the only one beside the time.
        among: names of which at least one must be a column; those that are, are read too.
        time_unit: the unit that plain numbers are in. It tells years from other numbers.
    """
    reading = reading or Reading()
    is_file = isinstance(data, str | os.PathLike)
    source = os.path.basename(os.fsdecode(data)) if is_file else "data"
    where = {str(name): texts(value) for name, value in (reading.where or {}).items()}
    with located(os.fsdecode(data) if is_file else source):
        names = [*columns, *where, *texts(reading.time)]
        table = find_table(
            data, names, among, [w for words in where.values() for w in words], reading.sheet
        )
        chosen = {name: table.column(name) for name in columns}
        time = _time_column(
            table, reading.time, {*chosen.values(), *map(table.column, where)}, among
        )
        if among:
            chosen = _matches(table, among, {time, *chosen.values()}) | chosen
        elif not columns:
            chosen = _only_column(table, {time, *map(table.column, where)})
        if table.grid.sheet:
            source += f" (sheet {table.grid.sheet})"
        records = _records(source, table, time, chosen, where, reading, time_unit)
    return records


def _time_column(table: Table, name: Any, taken: set[int], among: Collection[str]) -> int:
    if name is not None:
        return table.column(texts(name)[0] if texts(name) else "")
    free = [k for k, name in enumerate(table.names) if k not in taken and name not in among]

    def merit(k: int) -> tuple[int, bool]:
        cells = [row.cell(k) for row in table.rows[:_SAMPLE]]
        dated = any(dates.written(text_of(cell)) and not is_number(cell) for cell in cells)
        return max(time_likeness(table.names[k]), dated), k == 0 and bool(table.names[0])

    if free and any(merit(best := max(free, key=merit))):
        return best
    raise ModelError(
        "cannot tell which column holds the times; name it with time= (--time). The columns are "
        + shown(", ".join(filter(None, table.names)), 300)
    )


def _matches(table: Table, among: Collection[str], taken: set[int]) -> dict[str, int]:
    exact = {name: table.column(name) for name in among if name in table.names}
    loose = {name: k for name in among if (k := table.find(name)) not in (None, *exact.values())}
    unique = {name: k for name, k in loose.items() if list(loose.values()).count(k) == 1}
    found = {name: k for name, k in (exact | unique).items() if k is not None and k not in taken}
    if not found:
        raise ModelError(
            "no column is named after a state or a definition; say what each one shows, as in "
            'observe={"cases": "I"} (--observe cases=I). The columns are '
            + shown(", ".join(filter(None, table.names)), 300)
        )
    return dict(sorted(found.items(), key=lambda pair: pair[1]))


def _only_column(table: Table, taken: set[int]) -> dict[str, int]:
    others = {
        name: k
        for k, name in enumerate(table.names)
        if name and k not in taken and any(is_number(row.cell(k)) for row in table.rows)
    }
    if len(others) != 1:
        choice = f"choose one of {shown(', '.join(others), 300)}" if others else "there is none"
        raise ModelError(f"expected one column of numbers beside the times; {choice}")
    return others


def _records(
    source: str,
    table: Table,
    time: int,
    chosen: dict[str, int],
    where: dict[str, list[str]],
    reading: Reading,
    time_unit: str,
) -> Records:
    left_out: dict[str, list[int]] = defaultdict(list)
    if respell := spelt_out(table.names[time]):
        table = table.with_column(time, respell)
    wanted = choose.matching(table, where)
    rows = choose.data_rows(table, wanted, time, list(chosen.values()), reading, left_out)
    short = short_lines(table, rows, time, chosen.values())
    cells = Columns(table, rows, reading)
    times = cells.times(time, time_unit, others=len(wanted) < len(table.rows))
    columns = {name: cells.numbers(k) for name, k in chosen.items()}
    for name, values in columns.items():
        if np.isnan(values).all():
            raise ModelError(f"column {shown(name)} has no values{' in those rows' * bool(where)}")
    lines = np.array([row.line for row in rows], dtype=np.int64)
    if short:
        cells.notes.append(f"Fewer cells than the header has: {listed(table.grid.unit, short)}.")
    if where:
        picked = " and ".join(f"{name} is {' or '.join(words)}" for name, words in where.items())
        cells.notes.append(f"Only the rows where {picked}: {len(wanted):,} of {len(table.rows):,}.")
    records = Records(
        source,
        table.names[time],
        times,
        columns,
        lines,
        table.grid.unit,
        dict(left_out),
        tuple(cells.notes),
    )
    order = np.argsort(times.values, kind="stable")
    repeated = np.flatnonzero(np.diff(times.values[order]) == 0)
    if repeated.size and reading.repeats is None:
        pair = [rows[k] for k in order[repeated[0] : repeated[0] + 2]]
        raise choose.repeated_time(table, pair, time, chosen.values())
    if not repeated.size or reading.repeats == "keep":
        return records.take(order)
    choose.refuse_totals(table, rows, str(reading.repeats))
    return _merged(records.take(order), reading.repeats)


def _merged(records: Records, how: str | None) -> Records:
    """One row for each time. A sum with a gap in it is a gap, and a mean is of the values there."""
    first = np.flatnonzero(np.diff(records.times.values, prepend=-np.inf))
    columns = {}
    for name, values in records.columns.items():
        if how == "sum":
            columns[name] = np.add.reduceat(values, first)
        else:
            counts = np.add.reduceat((~np.isnan(values)).astype(float), first)
            columns[name] = np.add.reduceat(np.nan_to_num(values), first) / np.where(
                counts, counts, np.nan
            )
    sizes = np.diff(first, append=len(records.lines))
    each = f"{sizes.min():,} to " * bool(np.ptp(sizes)) + f"{sizes.max():,}"
    note = f"Rows of equal time became their {how}, of {each} rows each."
    return replace(records.take(first), columns=columns, notes=(*records.notes, note))
