"""A column of times (plain numbers, years or dates), and its conversion to a model's time."""

import calendar
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import compress
from typing import Any, Literal

import numpy as np

import fractb.data.dates as dates
from fractb.checks import Array
from fractb.data.cells import Cell, folded, text_of
from fractb.data.numbers import is_number, number
from fractb.data.ordering import BadTime, TwoReadings, settled
from fractb.data.sources import as_cell
from fractb.errors import ModelError, shown

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEARS = (1500, 2200)
# A spreadsheet counts days from 30 December 1899; this range is 1927 to 2091.
_SERIALS, _SERIAL_OF_EPOCH = (10_000, 70_000), 25_569
_YEAR_WORDS = r"years?|yr|ano|anio|anno|annee|jahr|jaar|ar|rok|год"
_DATE_WORDS = r"\w*date|\w*datum|dato|data|fecha|дата"
_WEEK_WORDS = r"\w*week|\w*woche|kw|semana|semaine|settimana|uge"
_MONTH_WORDS = r"\w*month|\w*monat|mes|mois|mese|maand"
_COUNT_WORDS = (
    r"t|time|days?|weeks?|months?|hours?|minutes?|seconds?|tag|dia|jour|zeit|tiempo|temps"
)
_TIME_WORDS = _YEAR_WORDS, _DATE_WORDS, _WEEK_WORDS, _MONTH_WORDS, _COUNT_WORDS
# 31.03, 200331 and 31032020 read as numbers, but under "date" they are none.
_CODED_DATE = re.compile(r"(0?[1-9]|[12]\d|3[01])[.,](0[1-9]|1[0-2])|\d{6,8}")
_DAYS_IN = {
    "seconds sec s": 1 / 86400,
    "minutes min": 1 / 1440,
    "hours hr h": 1 / 24,
    "days d": 1.0,
    "weeks wk w": 7.0,
    "months mo": 365.25 / 12,
    "quarters": 365.25 / 4,
    "years yr y a": 365.25,
}
_YEAR, _MONTH = _DAYS_IN["years yr y a"], _DAYS_IN["months mo"]
_NOTED_YEAR = re.compile(r"(\d{4})(?: ?(?:\(.*\)|\[.*\]|[*†‡¹²³⁴⁵]+|[a-z]\)?))?")
_SEASON = re.compile(r"(\d{4}) ?[-–/] ?(\d\d|\d{4})")


def time_likeness(name: str) -> int:
    """2 for a column called t or time, 1 if its name has a word for time, and otherwise 0.

    The "7-day average" and the "cases per year" are no times.
    """
    if folded(name) in ("t", "time"):
        return 2
    if _says(r"per|by|\d+[- ]?(day|week|month|year)s?", name):
        return 0
    return int(any(_says(words, name) for words in _TIME_WORDS))


def _says(words: str, name: str) -> bool:
    return re.search(rf"\b({words})\b", folded(name)) is not None


def spelt_out(name: str) -> Callable[[Cell], Cell] | None:
    """Where only a column's name shows that 2020-03 or 202003 is a week, or a month."""
    for words, mark in ((_WEEK_WORDS, "-W"), (_MONTH_WORDS, "-")):
        if _says(words, name):
            return partial(_period, mark)
    return None


def _period(mark: str, cell: Cell) -> Cell:
    match = re.fullmatch(r"((?:19|20)\d\d)(?:[-/_ ](\d\d?)|\.?(\d\d))", text_of(cell))
    return f"{match[1]}{mark}{match[2] or match[3]:0>2}" if match else cell


def is_time(cell: Cell) -> bool:
    return is_number(cell) or bool(_year(text_of(cell)) or dates.written(text_of(cell)))


def _year(text: str) -> int | None:
    """The year of 2020, of 2020 (provisional), or of the season 2020/21."""
    if (season := _SEASON.fullmatch(text)) and str(int(season[1]) + 1).endswith(season[2]):
        return int(season[1])
    noted = _NOTED_YEAR.fullmatch(text)
    return int(noted[1]) if noted and _YEARS[0] <= int(noted[1]) <= _YEARS[1] else None


def days_in(unit: str) -> float | None:
    """The length of a model's time_unit, if it is a known one."""
    word = folded(unit)
    for names, days in _DAYS_IN.items():
        if {word, word + "s", word.removesuffix("s")} & set(names.split()):
            return days
    return None


@dataclass(frozen=True)
class Times:
    """The times of a table's rows.

    Attributes:
        values: the numbers or years as they stand, or for dates the days since 1970.
        texts: each as it was written.
        order: the order of day, month and year that the dates were found to have, or None.
        doubt: what was assumed in reading them.
        zone: the earliest date's offset from UTC, which holds for a start that names none.
    """

    kind: Literal["numbers", "years", "dates"]
    values: Array
    texts: Sequence[str]
    order: str | None = None
    doubt: str = ""
    zone: timedelta = timedelta()

    def take(self, indices: Any) -> "Times":
        return replace(self, values=self.values[indices], texts=[self.texts[k] for k in indices])

    def value_of(self, start: Any) -> float:
        """A user's time or date on the scale of the values."""
        cell = as_cell(start)
        text, plain = text_of(cell), number(cell, ".")
        if plain is not None and "," not in text and dates.written(text) is None:
            if self.kind != "dates":
                return plain
            if plain.is_integer() and _YEARS[0] <= plain <= _YEARS[1]:
                return _days(datetime(int(plain), 1, 1, tzinfo=UTC) - self.zone)
        if self.kind == "numbers" and plain is not None and "," not in text:
            return plain
        if self.kind == "numbers" or (written := dates.written(text)) is None:
            wanted = {
                "numbers": "a number",
                "years": "a year",
                "dates": "a date, such as 2020-03-31",
            }
            raise ModelError(
                f"the times are {self.kind}, so start must be {wanted[self.kind]}; got "
                f"{shown(start)}. time= (--time) chooses another column"
            )
        order = self.order if self.order in dates.orders_of(written) else None
        try:
            moment = settled([text], [written], order)[0][0]
        except BadTime:
            raise ModelError(
                f"start {text} can be read in two ways; write it as 2020-03-31"
            ) from None
        if self.kind == "dates":
            return _days(moment - self.zone if written.zone is None else moment)
        passed = moment - datetime(moment.year, 1, 1, tzinfo=UTC)
        return moment.year + passed / timedelta(365 + calendar.isleap(moment.year))

    def since(self, start: float, unit: str) -> Array:
        """The times from a start, in a unit. Plain numbers are taken to be in it already."""
        if self.kind == "numbers" or not unit:
            return self.values - start
        days = days_in(unit)
        if days is None:
            raise ModelError(
                f"cannot convert {self.kind} to the model's time_unit {shown(unit)}; use hours, "
                "days, weeks, months or years, or give the times as plain numbers"
            )
        if self.kind == "years":
            return (self.values - start) * (_YEAR / days)
        if days >= _MONTH and (months := _whole_months(np.append(self.values, start))) is not None:
            return (months[:-1] - months[-1]) * (_MONTH / days)
        return (self.values - start) / days


def _days(moment: datetime) -> float:
    return (moment - _EPOCH) / timedelta(1)


def _whole_months(days: Array) -> Array | None:
    """The number of each date's month, if all are the same day of a month, or all its last."""
    if (days % 1).any():
        return None
    for shift in (0, 1):
        day = (days + shift).astype("datetime64[D]")
        month = day.astype("datetime64[M]")
        if np.ptp((day - month).astype(float)) == 0:
            return month.astype(float)
    return None


def read_times(
    cells: Sequence[Cell],
    name: str,
    order: str | None,
    numbers: Callable[[], Array],
    unit: str = "",
) -> Times:
    """A column whose cells each pass is_time. numbers() reads it as plain numbers."""
    texts = [text_of(cell) for cell in cells]
    plain = [is_number(cell) for cell in cells]
    if all(plain) and not all(
        len(text) == 8 and text.isdigit() and dates.written(text) for text in texts
    ):
        return _numeric_times(numbers(), texts, name, unit)
    written = {text: dates.written(text) for text in set(texts)}
    years = [_year(text) for text in texts]
    if None not in years:
        return Times("years", np.array(years, dtype=float), texts)
    column = [one for text in texts if (one := written[text])]
    if len(column) < len(texts):
        mostly_dates = 2 * len(column) >= len(texts)
        odd = (
            next(k for k, text in enumerate(texts) if bool(written[text]) != mostly_dates)
            if column
            else plain.index(False)
        )
        raise BadTime(odd, f"{shown(texts[odd])} is not the same kind of time as the others")
    doubt = ""
    try:
        moments, order = settled(texts, column, order)
    except TwoReadings as error:
        if not all("." in text[:3] for text in texts):
            raise
        moments, order = settled(texts, column, "dmy")
        doubt = (
            f"{texts[error.index]} was read with the day first, as is usual with points; "
            'dates="dmy" (--dates) confirms it, and dates="mdy" changes it'
        )
    days = np.array([_days(moment) for moment in moments])
    _refuse_half_converted(texts, column, days)
    return Times("dates", days, texts, order, doubt, column[days.argmin()].zone or timedelta())


def _refuse_half_converted(
    texts: Sequence[str], column: Sequence[dates.Written], days: Array
) -> None:
    """A spreadsheet set to the other order turns 10/03 into October 3, and leaves 13/03 as text."""
    plain = np.array(["" in one.readings for one in column])
    suspect = plain.any() and all(one.readings[""][2] <= 12 for one in compress(column, plain))
    if suspect and not plain.all() and first_out_of_order(days) is not None:
        k = int(plain.argmax())
        raise BadTime(
            k,
            f"{texts[k]} is spelt unlike {texts[int(plain.argmin())]}, and the rows are out of "
            "order, so a spreadsheet may have swapped day and month; write all as 2020-03-31",
        )


def first_out_of_order(values: Array) -> int | None:
    """The first time that steps against the direction of most."""
    steps = np.sign(np.diff(values))
    against = np.flatnonzero(steps == (-1 if steps.sum() >= 0 else 1))
    return int(against[0]) + 1 if against.size else None


def _numeric_times(values: Array, texts: Sequence[str], name: str, unit: str) -> Times:
    def within(span: tuple[int, int]) -> bool:
        return bool(span[0] <= values.min() and values.max() <= span[1])

    if within(_SERIALS) and _says(_DATE_WORDS, name):
        days = values - _SERIAL_OF_EPOCH
        return Times("dates", days, [str(day) for day in days.astype("datetime64[D]")])
    if _says(_DATE_WORDS, name) and all(map(_CODED_DATE.fullmatch, texts)):
        raise BadTime(0, f"{texts[0]} is no whole date; write dates as 2020-03-31")
    unnamed_years = not (values % 1).any() and not _says(_COUNT_WORDS, name)
    if within(_YEARS) and (_says(_YEAR_WORDS, name) or days_in(unit) == _YEAR or unnamed_years):
        return Times("years", values, texts)
    return Times("numbers", values, texts)
