"""The ways to see a file or a table in memory as rows of cells."""

import codecs
import csv
import io
import math
import numbers
import os
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

import fractb.limits as limits
from fractb.checks import is_list
from fractb.data.cells import Cell, Row, folded
from fractb.errors import ModelError, shown, suggestion

HEAD_ROWS = 500  # the header is looked for in these
_HEAD_CHARACTERS = 500_000
SEPARATORS = ("\t", ";", ",", "|", " ")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("mac_roman", "cp850", "koi8_r", "cp932", "gb18030", "cp949", "cp950"),
)


@dataclass(frozen=True)
class Grid:
    """One view of the data: a sheet, or a text split at one separator.

    Attributes:
        head: the first rows.
        rows: reads all the rows.
        headed: whether the first row is known to be the header.
    """

    head: Sequence[Row]
    rows: Callable[[], Iterable[Row]]
    separator: str = ""
    sheet: str = ""
    headed: bool = False

    @property
    def unit(self) -> str:
        return "line" if self.separator else "row"


def grids(data: Any, words: Sequence[str], sheet: str | None) -> list[Grid]:
    """The views of the data. Words that it should hold settle a text's code page."""
    content = _content(data) if isinstance(data, str | os.PathLike) else None
    if content is not None and content.startswith(b"PK\x03\x04"):
        return _sheets(content, sheet)
    if sheet is not None:
        raise ModelError("sheet is given, but this is not an xlsx workbook")
    if content is None:
        rows = _rows_in_memory(data)
        return [Grid(rows[:HEAD_ROWS], lambda: rows, headed=True)]
    text = _decoded(content, words)
    _check_rows(max(text.count("\n"), text.count("\r")) - HEAD_ROWS)
    start = text[:_HEAD_CHARACTERS]
    return [
        Grid(_split(start, separator, HEAD_ROWS), partial(_split, text, separator), separator)
        for separator in SEPARATORS
        if separator in start
    ]


def _check_rows(count: int) -> None:
    if count > limits.DATA_ROWS:
        raise ModelError(f"it has over {limits.DATA_ROWS:,} rows; keep only those that you need")


def _check_bytes(count: int, what: str) -> None:
    if count > limits.DATA_BYTES:
        raise ModelError(
            f"{what} is over the limit of {limits.DATA_BYTES / 1e6:g} MB; save only the rows "
            "and columns that you need"
        )


def _content(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(limits.DATA_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
    _check_bytes(len(content), "the file")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError("this is an old .xls workbook, or has a password; save it as xlsx or CSV")
    return content


def _decoded(content: bytes, words: Sequence[str]) -> str:
    text = content.decode(_encoding(content, words), "replace").removeprefix("\ufeff")
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise ModelError("this is neither text nor an xlsx workbook; save it as CSV or xlsx")
    if not text.strip():
        raise ModelError("the file is empty")
    return text


def _encoding(content: bytes, words: Sequence[str]) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:_HEAD_CHARACTERS].rstrip(b"\0")
    if start.count(0) > len(start) / 4:  # digits and separators in UTF-16 have a zero byte each
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    # A code page changes no digit, only names, so the right one is that which spells the names.
    wanted = [folded(word) for word in words if not word.isascii()]
    if not wanted:
        return _CODE_PAGES[0]
    foreign = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(foreign)[:_HEAD_CHARACTERS]

    def spelt(encoding: str) -> int:
        text = folded(sample.decode(encoding, "replace"))
        return sum(word in text for word in wanted)

    return max((*_CODE_PAGES, "utf-8"), key=spelt)


def _split(text: str, separator: str, most: int | None = None) -> list[Row]:
    lines = [line.rstrip("\r\n") + "\n" for line in islice(io.StringIO(text, newline=""), most)]
    if separator == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    split = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    try:
        reader, rows, line = split(lines, strict=True), [], 1
        for cells in reader:
            rows.append(Row(line, cells))
            line = reader.line_num + 1
        return rows
    except csv.Error:  # a stray quote, which must not swallow the lines after it
        longest = csv.field_size_limit()
        return [
            Row(k, next(split([line])) if len(line) < longest else line.split(separator))
            for k, line in enumerate(lines, 1)
        ]


def _sheets(content: bytes, chosen: str | None) -> list[Grid]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        _check_bytes(unpacked, "the workbook, once unpacked,")
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
    except ModelError:
        raise
    except Exception as error:
        raise _damaged(error) from None
    sheets = book.worksheets
    if chosen is not None:
        sheets = [one for one in sheets if folded(one.title) == folded(str(chosen))]
        if not sheets:
            raise ModelError(f"no sheet {shown(chosen)}; {suggestion(chosen, book.sheetnames)}")
    return [
        Grid(list(islice(_sheet_rows(one), HEAD_ROWS)), partial(_sheet_rows, one), sheet=one.title)
        for one in sheets
    ]


def _damaged(error: Exception) -> ModelError:
    """openpyxl passes on whatever its zip and XML readers raise."""
    return ModelError(
        f"cannot read it as an xlsx workbook ({shown(error)}); save it as xlsx or CSV"
    )


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the rows short
    cells = 0
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells += len(values) + 1
            if cells > limits.DATA_CELLS:
                raise ModelError(f"a sheet has over {limits.DATA_CELLS:,} cells; keep fewer")
            if values:
                yield Row(line, [as_cell(value) for value in values])
    except ModelError:
        raise
    except Exception as error:
        raise _damaged(error) from None


def _rows_in_memory(data: Any) -> list[Row]:
    if hasattr(data, "to_frame") and not hasattr(data, "columns"):
        data = data.to_frame()
    if hasattr(data, "columns") and hasattr(data, "index"):
        columns = list(data.items())
        index = data.index
        if any(index.names) or index.dtype.kind not in "iu":
            levels = [index.get_level_values(k) for k in range(index.nlevels)]
            named = [("index" if one.name is None else one.name, one) for one in levels]
            columns = [pair for pair in named if pair[0] not in data.columns] + columns
    elif isinstance(data, Mapping) and data:
        columns = list(data.items())
    else:
        raise ModelError(
            "data must be a file, a DataFrame, or a mapping from column to values; "
            f"got {shown(data)}"
        )
    for name, values in columns:
        if not is_list(values) or getattr(values, "ndim", 1) != 1:
            raise ModelError(f"column {shown(name)} must be a list of values; got {shown(values)}")
        _check_rows(len(values))
        if len(values) != len(columns[0][1]):
            raise ModelError(
                f"column {shown(name)} has {len(values)} values and {shown(columns[0][0])} has "
                f"{len(columns[0][1])}; mark a gap with None or NaN"
            )
    body = zip(*([as_cell(value) for value in values] for _, values in columns), strict=True)
    return [Row(0, [str(name) for name, _ in columns]), *map(Row, range(1, 2**62), body)]


def as_cell(value: Any) -> Cell:
    """A Python, NumPy or pandas value as a cell."""
    if isinstance(value, str):
        return value
    if value is None or value is np.ma.masked:
        return ""
    if isinstance(value, date):
        return re.sub("T00:00:00$", "", value.isoformat())
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool | np.timedelta64):
        try:
            return "" if math.isnan(value) else float(value)
        except OverflowError:
            return math.inf
    return str(value)
