"""The flags of the commands that read a data file."""

from collections.abc import Sequence
from typing import Annotated, Any

from fractb.cli.flags import text_flag
from fractb.errors import ModelError, shown

Time = Annotated[str | None, text_flag("--time", "COLUMN", "The column of times or dates.")]
Where = Annotated[
    list[str] | None, text_flag("--where", "COLUMN=VALUE", "Keep only these rows. Repeatable.")
]
Decimal = Annotated[str | None, text_flag("--decimal", "MARK", "The decimal mark, . or ,")]
Dates = Annotated[str | None, text_flag("--dates", "ORDER", "dmy, mdy or ymd.")]
Repeats = Annotated[
    str | None, text_flag("--repeats", "HOW", "Rows of equal time: sum, mean or keep.")
]
Sheet = Annotated[str | None, text_flag("--sheet", "NAME", "The sheet of a workbook.")]
Missing = Annotated[
    list[str] | None, text_flag("--missing", "WORD", "Stands for no value. Repeatable.")
]


def by_column(
    flag: str, entries: Sequence[str] | None, last: bool = False
) -> list[tuple[str, str]]:
    """COLUMN=VALUE entries, split at the first = or the last. Either side may hold commas."""
    pairs = []
    for entry in entries or ():
        column, equals, value = entry.rpartition("=") if last else entry.partition("=")
        if not (column.strip() and equals):
            raise ModelError(f"{flag} takes COLUMN=VALUE; got {shown(entry)}")
        pairs.append((column.strip(), value.strip()))
    return pairs


def reading(
    time: str | None,
    where: Sequence[str] | None,
    decimal: str | None,
    dates: str | None,
    repeats: str | None,
    sheet: str | None,
    missing: Sequence[str] | None,
) -> dict[str, Any]:
    """The fields of a Reading. A column that --where names twice may have either value."""
    picks: dict[str, list[str]] = {}
    for column, value in by_column("--where", where):
        picks.setdefault(column, []).append(value)
    spelling = {"decimal": decimal, "dates": dates, "missing": missing}
    return {"time": time, "where": picks or None, "repeats": repeats, "sheet": sheet, **spelling}
