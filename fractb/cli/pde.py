"""The command `fractb series` on a file that holds a PDE."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from fractb import limits
from fractb.cli import flags
from fractb.cli.running import ModelFlags, Output
from fractb.errors import ModelError, located, warn
from fractb.model.language import names
from fractb.report.result import Result
from fractb.report.tables import Report, Table, column_rows
from fractb.series.accuracy.approximant import GOOD_ENOUGH
from fractb.series.pde.files import PdeFile
from fractb.series.pde.solution import TERMS, PdeSeries

_POINTS = 5  # along a space variable that --at does not give


def run(
    given: ModelFlags,
    output: Output,
    *,
    terms: str | None,
    keep: list[str] | None,
    at: list[str] | None,
    latex: bool,
    others: Mapping[str, object],
) -> None:
    """others holds, by flag, the values of those that only ordinary equations take."""
    if refused := [flag for flag, value in others.items() if value]:
        raise ModelError(f"{given.source} holds a PDE, whose series takes no {refused[0]}")
    file = PdeFile.read(given.source, given.scenario).changed(
        order=flags.order_of(given.order),
        t_end=given.t_end,
        parameters=flags.assignments("--set", given.parameters),
        initial=given.starts(),
        operator=given.operator,
    )
    kept = [name for name in ",".join(keep or ()).split(",") if name]
    problem, frame = file.problem(kept), file.frame()
    series = PdeSeries(problem, flags.numbers(terms=terms).get("terms", TERMS), frame)
    points = _points(at or [], problem.symbols)
    ends = {name: x if len(x) > 1 else x[0] for name, x in points.items() if name != "t"}
    view = PdeView(series, latex, None)
    if "t" in points or (points and not output.plot):
        usual = {name: np.linspace(*frame.range_of(name), _POINTS) for name in series.space}
        view = PdeView(
            series, latex, {"t": np.linspace(0, frame.t_end, _POINTS), **usual, **points}
        )
    text = view.latex and (f"{view}\n\n{view.latex}" if view.grid else view.latex)
    timed = "t_end" in file.fields or not any(points.get("t", ()))
    output.deliver(
        view, partial(series.plot, t_end=None if timed else max(points["t"]), **ends), text
    )


def _points(entries: Sequence[str], symbols: Sequence[str]) -> dict[str, list[float]]:
    """--at 0.5,1 gives times, and --at x=0:1:5 the values of a name."""
    named = [entry if re.match(r"[^,;]*=", entry) else f"t={entry}" for entry in entries]
    with located("--at"):
        texts = names.resolve_all("variable", flags.assignments("--at", named), ["t", *symbols])
    return {name: flags.values_of("--at", text) for name, text in texts.items()}


class PdeView(Result):
    """A PDE's series, with its values on the grid that --at spans."""

    def __init__(self, series: PdeSeries, latex: bool, axes: Mapping[str, Any] | None) -> None:
        self.series, self.latex = series, series.latex() if latex else None
        self.grid, self.warnings = axes, list[str]()
        if axes is None:
            return
        rows = int(np.prod([len(axis) for axis in axes.values()], dtype=float))
        limits.check_output(rows * (len(axes) + 3 * len(series.states)), "use fewer points in --at")
        t, *others = np.meshgrid(*axes.values(), indexing="ij", sparse=True)
        at = {
            name: x if x.size > 1 else x.item()
            for name, x in zip(list(axes)[1:], others, strict=True)
        }
        estimate = series.estimate(t, at)
        shape = len(series.states), *map(len, axes.values())
        found = estimate.values, estimate.error, series.residual(t, **at)
        self.columns = dict(
            zip(("y", "error", "residual"), (np.reshape(x, shape) for x in found), strict=True)
        )
        if complaint := estimate.complaint(series.states, GOOD_ENOUGH):
            self.warnings.append(complaint)
            warn(complaint)

    def _values(self, axes: Mapping[str, Any]) -> Table:
        states = self.series.states
        header = [
            *axes,
            *states,
            *(f"{kind}_{s}" for kind in ("error", "residual") for s in states),
        ]
        where = (x.ravel() for x in np.meshgrid(*axes.values(), indexing="ij"))
        columns = (x.reshape(len(states), -1) for x in self.columns.values())
        return Table(header, list(column_rows(*where, *columns)), 8, keys=len(axes))

    def _report(self) -> Report:
        report = self.series._report()
        values = [self._values(self.grid)] if self.grid else []
        notes = [f"Warning: {text}" for text in self.warnings]
        return Report(report.title, [*report.parts, *values, *notes])

    def _table(self) -> Table:
        return self._values(self.grid) if self.grid else self.series._table()

    def _record(self) -> dict[str, Any]:
        added = {
            "latex": self.latex,
            "values": self.grid and {"at": self.grid, **self.columns},
            "warnings": self.warnings,
        }
        return self.series._record() | {name: value for name, value in added.items() if value}
