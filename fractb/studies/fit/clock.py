"""The data's times on the model's clock, and what may be wrong with them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fractb.checks import Array
from fractb.data import Records
from fractb.data.cells import text_of
from fractb.data.sources import as_cell
from fractb.data.times import days_in, time_likeness
from fractb.errors import shown

_FAR = 10  # times the data's span, from t = 0 to the first row
_EVEN = 0.12  # intervals that differ by this share are alike; months differ by 11%
_MOST = 0.75


def clock_of(records: Records, start: Any, unit: str, increasing: bool) -> tuple[Array, str, str]:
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


def clock_doubts(records: Records, unit: str, time: Any, start: Any) -> Iterator[str]:
    """time and start are the user's arguments."""
    kind, t, name = records.times.kind, records.times.values, shown(records.time)
    if kind == "dates" and not unit:
        yield "the model has no time_unit, so the dates were counted in days; give it one"
    if kind != "numbers":
        return
    named = days_in(records.time) if len(records.time) > 1 else None
    if named and unit and days_in(unit) not in (None, named):
        yield (
            f"the numbers in column {name} were taken to be {unit}, the model's time_unit; if "
            "they are not, convert them"
        )
    if start is None and t[0] > _FAR * np.ptp(t) > 0:
        yield (
            f"the initial values hold at 0 in column {name}, long before its first row, "
            f"{records.times.texts[0]}; start= (--start) moves that, and start=0 confirms it"
        )
    if time is None and not time_likeness(records.time) and not _even(np.diff(np.unique(t))):
        yield f"the times were taken from the first column, {name}; time= (--time) confirms that"


def _even(spans: Array) -> bool:
    return not spans.size or np.isclose(spans, np.median(spans), rtol=_EVEN).mean() >= _MOST


def increase_doubts(
    records: Records, column: str, t: Array, before: Array, y: Array
) -> Iterator[str]:
    """Where a value may count another interval than that since the row before."""
    spans, valued = t - before, ~np.isnan(y) & (t > 0)
    if valued.sum() < 3:
        return
    if (np.diff(np.searchsorted(np.unique(t), np.unique(t[valued]))) > 1).mean() >= _MOST:
        yield (
            f"most values of column {shown(column)} follow a blank, and each is compared with the "
            "increase since that blank row. If they count from the value before, fit that column "
            "without the blank rows"
        )
    usual = np.median(spans[t > 0])
    odd = valued & ((spans > 1.5 * usual) | ((before == 0) & (spans < usual / (1 + _EVEN))))
    if odd.any() and _even(spans[t > 0]):
        row = int(np.argmax(odd))
        remedy = (
            "add a row with a blank value just before it" if spans[row] > usual else "move start"
        )
        yield (
            f"{records.place(row)} is compared with the increase over {spans[row]:.4g} in t, and "
            f"most rows with that over {usual:.4g}. If it counts just one interval, {remedy}"
        )
