"""Dates in their common spellings. A column is read in one order of day, month and year."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

from fractb.data.cells import folded

# English, German, French, Spanish, Portuguese, Italian, Dutch and Scandinavian. Any beginning of
# three letters or more stands for the word.
_MONTH_NAMES = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maio maggio mei maj",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus augusti",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre desember",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_FILLERS = re.compile(
    r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|\b(of|de|del)\b"
    r"|(?<=\d)(st|nd|rd|th|er)\b"
)
_CLOCK = re.compile(
    r"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt)?(?:([-+]\d\d):?(\d\d))?$"
)
_ISO = re.compile("[12][0-9]{3}-[0-9]{2}-[0-9]{2}")
_LONGEST = 60  # characters
_LAST_SHORT_YEAR = 68  # as in POSIX, 68 is 2068 and 69 is 1969


class Written(NamedTuple):
    """A date as it stands, before the order of its numbers is known.

    Attributes:
        readings: (year, month, day) for each order that it may be in; "" if it has just one.
        clock: the time of day, in UTC if it names a zone.
        zone: that zone's offset.
    """

    readings: dict[str, tuple[int, int, int]]
    clock: timedelta = timedelta()
    zone: timedelta | None = None


def written(text: str) -> Written | None:
    """The ways to read a text as a date, or None if there is none."""
    if len(text) > _LONGEST or not re.search(r"\d", text):
        return None
    if _ISO.fullmatch(text):
        ymd = int(text[:4]), int(text[5:7]), int(text[8:])
        return Written({"": ymd}) if _exists(*ymd) else None
    text, clock, zone = folded(text).rstrip("*†‡ "), timedelta(), None
    if match := _CLOCK.search(text):
        hour, minute, second = int(match[1]), int(match[2]), float(match[3] or 0)
        if hour > 24 or minute > 59 or second > 60:
            return None
        if match[4]:
            hour = hour % 12 + 12 * (match[4] == "p")
        if match[6]:
            zone = timedelta(hours=int(match[6]), minutes=int(match[6][0] + match[7]))
        elif match[5]:
            zone = timedelta()
        text, clock = text[: match.start()], timedelta(hours=hour, minutes=minute, seconds=second)
    readings = {order: ymd for order, ymd in _readings(text).items() if _exists(*ymd)}
    return Written(readings, clock - (zone or timedelta()), zone) if readings else None


def _exists(year: int, month: int, day: int) -> bool:
    try:
        date(year if year >= 100 else 2000 + year, month, day)
    except ValueError:
        return False
    return year < 100 or 1000 <= year < 3000


def _readings(text: str) -> dict[str, tuple[int, int, int]]:
    if period := _period(text):
        return {"": period}
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text) or re.fullmatch(
        r"(\d{4}) ?[-/.年] ?(\d\d?) ?[-/.月] ?(\d\d?)[.日]?", text
    ):
        return {"": (int(match[1]), int(match[2]), int(match[3]))}
    if match := re.fullmatch(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d\d|\d{4})\.?", text):
        a, b, c = int(match[1]), int(match[3]), int(match[4])
        readings = {"dmy": (c, b, a), "mdy": (c, a, b)}
        return readings | ({"ymd": (a, b, c)} if len(match[1]) == len(match[4]) else {})
    return _with_month_name(text)


def _period(text: str) -> tuple[int, int, int] | None:
    """The first day of an ISO week, a month or a quarter."""
    if match := re.fullmatch(r"(\d{4})[- ]?k?w ?(\d\d?)(?:-([1-7]))?", text):
        try:
            day = date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1))
        except ValueError:
            return None
        return day.year, day.month, day.day
    if match := re.fullmatch(r"(\d{4})(?:[-/]|[- ]?m)(\d\d?)", text):
        return int(match[1]), int(match[2]), 1
    if match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return int(match[2]), int(match[1]), 1
    if match := re.fullmatch(r"(\d{4})[- ]?q([1-4])", text):
        return int(match[1]), 3 * int(match[2]) - 2, 1
    if match := re.fullmatch(r"q([1-4])[-/ ]?(\d{4})", text):
        return int(match[2]), 3 * int(match[1]) - 2, 1
    return None


def _with_month_name(text: str) -> dict[str, tuple[int, int, int]]:
    pieces = re.findall(r"[0-9]+|[a-z]+|[^-/., ]", _FILLERS.sub(" ", text))
    months = [_MONTHS[piece] for piece in pieces if piece in _MONTHS]
    numbers = [piece for piece in pieces if re.fullmatch(r"[0-9]{1,2}|[0-9]{4}", piece)]
    if len(months) != 1 or len(numbers) != len(pieces) - 1:
        return {}
    month, values = months[0], [int(piece) for piece in numbers]
    match [len(piece) for piece in numbers]:
        case [4]:
            return {"": (values[0], month, 1)}
        case [2] if re.fullmatch(r"[a-z]+[-/]\d\d", text):  # a spreadsheet's Mar-20
            return {"my": (values[0], month, 1)}
        case [4, 1 | 2]:
            return {"": (values[0], month, values[1])}
        case [1 | 2, 2 | 4]:
            return {"": (values[1], month, values[0])}
    return {}


def moments(column: Sequence[Written], order: str) -> list[datetime]:
    """Dates that can all be read in this order."""
    chosen = [
        one.readings.get("") or one.readings.get("my") or one.readings[order] for one in column
    ]
    years = _full_years(year for year, _, _ in chosen if year < 100)
    return [
        datetime(years.get(year, year), month, 1, tzinfo=UTC) + timedelta(day - 1) + one.clock
        for one, (year, month, day) in zip(column, chosen, strict=True)
    ]


def _full_years(short: Iterable[int]) -> dict[int, int]:
    """Two-digit years as one run, which ends before the longest stretch with no year."""
    years = sorted(set(short))
    if not years:
        return {}
    gaps = [(later - year) % 100 for year, later in zip(years, years[1:] + years[:1], strict=True)]
    last = years[gaps.index(max(gaps))]
    end = last + (2000 if last <= _LAST_SHORT_YEAR else 1900)
    return {year: end - (last - year) % 100 for year in years}


def orders_of(one: Written) -> set[str]:
    """The orders of day, month and year that do not rule this date out."""
    every = {"dmy", "mdy", "ymd"}
    return every & one.readings.keys() or every
