"""Tables and summaries, as text, HTML, CSV and LaTeX."""

import codecs
import csv
import html
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fractb.checks import Array
from fractb.report.files import PathLike, whole_file
from fractb.report.text import csv_text, latex_text, printable


@dataclass(frozen=True)
class Table:
    """Cells are text, numbers or None. Rows may be a generator if the table is written once.

    Attributes:
        digits: significant digits for reading. CSV always has every digit.
    """

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]
    digits: int = 6

    def _cell(self, value: Any) -> str:
        if isinstance(value, float | complex):
            return f"{value:.{self.digits}g}"
        return "-" if value is None else printable(str(value))

    def text(self) -> str:
        rows = list(self.rows)
        cells = [[self._cell(value) for value in row] for row in (self.header, *rows)]
        columns = range(len(self.header))
        widths = [max(len(row[k]) for row in cells) for k in columns]
        pads = [
            str.ljust if any(isinstance(row[k], str) for row in rows) else str.rjust
            for k in columns
        ]
        return "\n".join(
            "  ".join(pads[k](row[k], widths[k]) for k in columns).rstrip() for row in cells
        )

    def html(self) -> str:
        def line(tag: str, row: Sequence[Any]) -> str:
            cells = "".join(f"<{tag}>{_html_text(self._cell(value))}</{tag}>" for value in row)
            return f"<tr>{cells}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        return f"<table><thead>{line('th', self.header)}</thead><tbody>{body}</tbody></table>"

    def latex(self) -> str:
        """A tabular environment that needs no package."""

        def cell(value: Any) -> str:
            if not isinstance(value, float) or not math.isfinite(value):
                return latex_text(self._cell(value))
            mantissa, _, exponent = self._cell(value).partition("e")
            return rf"${mantissa} \times 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"

        head, *body = (" & ".join(map(cell, row)) + r" \\" for row in (self.header, *self.rows))
        begin = rf"\begin{{tabular}}{{{'r' * len(self.header)}}}"
        return "\n".join(
            [begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
        )

    def write_csv(self, path: PathLike) -> None:
        with whole_file(path) as file:
            writer = csv.writer(codecs.getwriter("utf-8")(file, "replace"), lineterminator="\n")
            writer.writerow(map(csv_text, self.header))
            for row in self.rows:
                writer.writerow([csv_text(v) if isinstance(v, str) else v for v in row])


def _html_text(text: str) -> str:
    # Notebooks run MathJax over HTML output; a dollar sign in a span of its own starts no formula.
    return html.escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def column_rows(*columns: Array) -> Iterator[list[float]]:
    """The rows of columns, each shaped (times,) or (states, times), a bounded piece at a time."""
    for start in range(0, columns[0].shape[-1], 4096):
        yield from np.vstack([column[..., start : start + 4096] for column in columns]).T.tolist()


def preview(states: Sequence[str], t: Array, y: Array, rows: int = 11, digits: int = 8) -> Table:
    """A trajectory's values at a few of its times, for its first states."""
    if t.size > rows:
        picked = np.searchsorted(t, np.linspace(t[0], t[-1], rows) - 1e-12 * (t[-1] - t[0]))
        kept = np.unique(np.minimum(picked, t.size - 1))
        t, y = t[kept], y[:, kept]
    more = ["..."] if len(states) > 8 else []
    return Table(["t", *states[:8], *more], [row + more for row in column_rows(t, y[:8])], digits)


@dataclass(frozen=True)
class Report:
    """A title over lines of text and tables. An empty line is left out; " " is a gap."""

    title: str
    parts: Sequence[str | Table]

    def text(self) -> str:
        pieces = [printable(self.title)]
        for part in (part for part in self.parts if part):
            pieces.append(f"\n{part.text()}\n" if isinstance(part, Table) else printable(part))
        return re.sub(r"\n\s*\n", "\n\n", "\n".join(pieces)).rstrip()

    def html(self) -> str:
        pieces = [f"<p><strong>{_html_text(self.title)}</strong></p>"]
        for part in (part for part in self.parts if part):
            pieces.append(part.html() if isinstance(part, Table) else f"<p>{_html_text(part)}</p>")
        return f"<div>{''.join(pieces)}</div>"
