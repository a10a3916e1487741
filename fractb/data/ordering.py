"""Settle the order of day, month and year in a column of dates."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import fractb.data.dates as dates
from fractb.errors import ModelError


class BadTime(ModelError):
    """A fault of the index-th cell of a column of times."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


class TwoReadings(BadTime):
    """The column can be read in two orders."""


def settled(
    texts: Sequence[str], column: Sequence[dates.Written], order: str | None
) -> tuple[list[datetime], str | None]:
    """Dates in the given order of day, month and year, or else in the only one that fits all."""
    possible = [order] if order else ["dmy", "mdy", "ymd"]
    for k, one in enumerate(column):
        fitting = [each for each in possible if each in dates.orders_of(one)]
        if not fitting:
            source = "as dates= says" if order else "like the dates before it"
            raise BadTime(k, f"{texts[k]} is no date in the order {possible[0]}, {source}")
        possible = fitting
    _require_years(texts, column)
    readings = {each: dates.moments(column, each) for each in possible}
    spans = {each: max(found) - min(found) for each, found in readings.items()}
    if len(spans) > 1 and "ymd" in spans and spans["ymd"] >= min(spans[o] for o in possible[:-1]):
        del readings["ymd"]  # a two-digit year comes first only if that draws the dates together
    (first, moments), *others = readings.items()
    for other, rival in others:
        for k, (a, b) in enumerate(zip(moments, rival, strict=True)):
            if a != b:
                raise TwoReadings(
                    k,
                    f"{texts[k]} may be {a.day} {a:%B %Y} or {b.day} {b:%B %Y}, and no other date "
                    f'settles it; give dates="{first}" or dates="{other}" (--dates)',
                )
    return moments, None if others else first


def _require_years(texts: Sequence[str], column: Sequence[dates.Written]) -> None:
    """Mar-20 is a month only where the rows go from month to month, and not from day to day."""
    months = {one.readings["my"] for one in column if "my" in one.readings}
    if months and len({year for year, _, _ in months}) >= len({month for _, month, _ in months}):
        k = next(k for k, one in enumerate(column) if "my" in one.readings)
        raise BadTime(k, f"{texts[k]} may be a day with no year; write the year with four digits")


def only_order(texts: Iterable[str]) -> str | None:
    """The order, if the dates among these texts leave only one."""
    possible = {"dmy", "mdy", "ymd"}
    for one in filter(None, map(dates.written, set(texts))):
        possible &= dates.orders_of(one)
    return possible.pop() if len(possible) == 1 else None
