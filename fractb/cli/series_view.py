"""A series together with what the flags of `series` add to it."""

from typing import Any

import numpy as np

from fractb.report.result import Result
from fractb.report.tables import Report, Table, column_rows
from fractb.series.ode import Series


class SeriesView(Result):
    def __init__(self, series: Series, pade: bool, latex: bool, times: list[float] | None) -> None:
        self.series, self.pade = series, series.pade() if pade else None
        self.form = self.pade or series
        self.latex = series.latex() if latex else None
        self.values = (
            None if times is None else (np.array(times), self.form(times), self.form.error(times))
        )

    def _values(self) -> list[Table]:
        header = ("t", *self.series.states, *(f"error_{state}" for state in self.series.states))
        return [Table(header, list(column_rows(*self.values)), 12)] if self.values else []

    def _report(self) -> Report:
        title, parts = (report := self.series._report()).title, list(report.parts)
        if self.pade:
            parts += [" ", (report := self.pade._report()).title, *report.parts]
        return Report(title, [*parts, *self._values()])

    def _table(self) -> Table:
        return self._values()[0] if self.values else self.form._table()

    def _latex(self) -> str:
        return self.series._latex()

    def _record(self) -> dict[str, Any]:
        added = {
            "latex": self.latex,
            "pade": self.pade and self.pade._record(),
            "values": self.values and dict(zip(("t", "y", "error"), self.values, strict=True)),
        }
        return self.series._record() | {name: value for name, value in added.items() if value}
