"""The data on the model's clock: which values count, at what times, and with what weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fractb.checks as checks
from fractb.checks import Array
from fractb.data import Reading, Records, read
from fractb.data.cells import text_of
from fractb.data.sources import as_cell
from fractb.data.times import days_in
from fractb.errors import ModelError, located, shown, suggestion
from fractb.model import Model
from fractb.studies.fit.observables import Observable


@dataclass(frozen=True)
class Observations:
    """The rows that have a value to fit.

    Attributes:
        records: those rows as they were read.
        observables: what each column is compared with.
        t: each row's time; before: the time of the row before it, used or not, or 0.
        y, weights: shaped (columns, rows). y is NaN in a gap.
        clock: what t = 0 is and why, in words.
        origin: the same in brief, or "" if it is the time column's own 0.
        doubts: what may have been misread.
    """

    records: Records
    observables: dict[str, Observable]
    t: Array
    before: Array
    y: Array
    weights: Array
    clock: str
    origin: str
    doubts: tuple[str, ...]

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.y)

    def spread(self, values: Array) -> Array:
        """One number for each value present, laid out like y."""
        table = np.full(self.y.shape, np.nan)
        table[self.present] = values
        return table

    def place(self, index: int) -> str:
        """Where the index-th value present came from."""
        column, row = np.argwhere(self.present)[index]
        return f"{self.records.place(row)}, column {shown(list(self.observables)[column])}"


def observations_of(
    model: Model, data: Any, observe: Any, start: Any, weights: Any, reading: Reading
) -> Observations:
    """From the arguments of fit."""
    if observe is not None and not (isinstance(observe, Mapping) and observe):
        raise ModelError(
            f'observe must map columns to expressions, as in {{"cases": "I"}}; got {shown(observe)}'
        )
    observables = {
        str(column): _observable(model, column, e) for column, e in (observe or {}).items()
    }
    listed = weights.values() if isinstance(weights, Mapping) else [weights]
    weight_columns = [entry for entry in listed if isinstance(entry, str)]
    among = () if observe else (*model.states, *model.definitions)
    records = read(
        data, [*observables, *weight_columns], reading, among=among, time_unit=model.time_unit
    )
    if not observe:
        matched = [name for name in records.columns if name in among and name not in weight_columns]
        observables = {name: _observable(model, name, name) for name in matched}
    increasing = np.array([bool(one.increases) for one in observables.values()])
    t, clock, origin = _clock(records, start, model.time_unit, any(increasing))
    y = np.array([records.columns[column] for column in observables])
    w = _weights(records, list(observables), weights)
    distinct = np.unique(np.append(t[t > 0], 0.0))
    before = distinct[np.maximum(np.searchsorted(distinct, t) - 1, 0)]
    doubts = _clock_doubts(records, model.time_unit)
    if increasing.any():
        doubts += _missing_rows(records, t, before, y[increasing])
    kept = np.ones(len(t), dtype=bool)
    for reason, lost in (
        ("no value", np.isnan(y)),
        ("before t = 0", t < 0),
        ("an increase at t = 0", increasing[:, None] & (t == 0)),
        ("weight 0", w == 0),
    ):
        y = np.where(lost, np.nan, y)
        empty = np.asarray(np.isnan(y).all(axis=0))
        records, kept = records.without(empty[kept], reason), ~empty
    t, before, y, w = t[kept], before[kept], y[:, kept], w[:, kept]
    for column, values in zip(observables, y, strict=True):
        if not (~np.isnan(values) & (t > 0)).any():
            raise ModelError(f"column {shown(column)} has no value to fit after t = 0. {clock}")
    return Observations(records, observables, t, before, y, w, clock, origin, tuple(doubts))


def _observable(model: Model, column: Any, expression: Any) -> Observable:
    with located(f"observe {shown(column)}"):
        return Observable.of(model, expression)


def _clock(records: Records, start: Any, unit: str, increasing: bool) -> tuple[Array, str, str]:
    """Each row's time in the model's unit, and what t = 0 is: in a sentence, and in brief."""
    times = records.times
    if start is not None:
        t, origin = times.since(times.value_of(start), unit), text_of(as_cell(start))
        meaning = f"{origin}, as given"
    elif times.kind == "numbers":
        t, origin, meaning = (
            times.values,
            "",
            f"0 in column {shown(records.time)}, the default for plain numbers",
        )
    else:
        t, origin = times.since(times.values[0], unit), times.texts[0]
        meaning = f"the first row, {origin}"
        if increasing and t[-1] > 0:
            t = t + t[t > 0][0]
            origin, meaning = f"one interval before {origin}", f"one interval before {meaning}"
    unit = unit or {"years": "years", "dates": "days", "numbers": ""}[times.kind]
    return t, f"t = 0 is {meaning}{f'; t is in {unit}' * bool(unit)}.", origin


def _clock_doubts(records: Records, unit: str) -> list[str]:
    kind, named = records.times.kind, days_in(records.time) if len(records.time) > 1 else None
    if kind == "dates" and not unit:
        return ["the model has no time_unit, so the dates were counted in days; give it one"]
    if kind == "numbers" and named and days_in(unit) not in (None, named):
        return [
            f"the numbers in column {shown(records.time)} were taken to be {unit}, the model's "
            "time_unit; if they are not, convert them"
        ]
    return []


def _missing_rows(records: Records, t: Array, before: Array, y: Array) -> list[str]:
    """In evenly spaced data, the row after a hole would be compared with several intervals."""
    spans = (t - before)[t > 0]
    if spans.size < 3:
        return []
    usual = np.median(spans)
    long = (t - before > 1.5 * usual) & ~np.isnan(y).all(axis=0)
    if not long.any() or np.isclose(spans, usual, rtol=0.12).mean() < 0.75:  # months vary by 11%
        return []
    row = int(np.argmax(long))
    return [
        f"{records.place(row)} is compared with the increase over {t[row] - before[row]:.4g} in t, "
        f"and most rows with that over {usual:.4g}. If it counts only one interval, add a row "
        "with a blank value just before it"
    ]


def _weights(records: Records, columns: list[str], weights: Any) -> Array:
    if not isinstance(weights, Mapping):
        weights = dict.fromkeys(columns, 1.0 if weights is None else weights)
    table = np.ones((len(columns), len(records.lines)))
    for column, entry in weights.items():
        if str(column) not in columns:
            raise ModelError(
                f"weights: {shown(column)} is not an observed column; {suggestion(column, columns)}"
            )
        if isinstance(entry, str):
            values = records.columns[entry]
        elif (values := checks.real_array("weights", entry)).ndim:
            if values.shape != records.lines.shape:
                raise ModelError(
                    f"weights has {values.size} numbers for {len(records.lines)} rows; give one "
                    "for each row in the data's order, or the name of a column of weights"
                )
            values = values[np.argsort(np.argsort(records.lines))]
        row = table[columns.index(str(column))]
        row[:] = values
        bad = ~(row >= 0) & ~np.isnan(records.columns[str(column)])
        if bad.any():
            k = int(np.argmax(bad))
            raise ModelError(f"{records.place(k)}: a weight must be 0 or more; got {row[k]:g}")
    return table
