"""The result of a convergence study: for each method, errors on a ladder of resolutions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fractb.checks import Array
from fractb.model.language.names import resolve
from fractb.report import plots
from fractb.report.result import Result
from fractb.report.tables import Report, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AT_FLOOR, UNSTABLE = "at the floor", "unstable"
_SECONDS = "run time (s)"
_ERRATIC = 0.5  # orders this far apart could belong to different methods


@dataclass(frozen=True)
class Ladder:
    """One method's runs.

    Attributes:
        knob: "steps", "terms" or "rtol", and `values` its settings.
        errors: NaN where a run failed.
        remarks: for each run, why it does not enter the observed order, or "".
    """

    method: str
    knob: str
    values: Array
    errors: Array
    seconds: Array
    remarks: Sequence[str]
    expected_order: float

    @property
    def usable(self) -> NDArray[np.bool_]:
        return np.array([not remark for remark in self.remarks])

    def _finest(self, count: int) -> Array:
        """log h and log error, of the finest usable runs of a fixed-step method."""
        steps, errors = self.values[self.usable], self.errors[self.usable]
        finest = np.argsort(steps)[::-1][: count if self.knob == "steps" else 0]
        return np.log([1 / steps[finest], errors[finest]])

    @property
    def observed_order(self) -> float:
        """The slope of log error against log h, over the finest three usable runs."""
        h, errors = self._finest(3)
        return float(np.polyfit(h, errors, 1)[0]) if len(h) > 1 else math.nan

    @property
    def erratic(self) -> bool:
        """Whether the orders between the finest runs are too unlike to tell of one order."""
        h, errors = np.diff(self._finest(4))
        return len(h) > 1 and bool(np.ptp(errors / h) > _ERRATIC)

    def rows(self) -> list[tuple[Any, ...]]:
        rows = []
        for k, value in enumerate(self.values.tolist()):
            rate = None
            if k and self.knob == "steps" and self.usable[k - 1 : k + 1].all():
                rate = math.log(self.errors[k - 1] / self.errors[k]) / math.log(
                    value / self.values[k - 1]
                )
            rows.append(
                (value, float(self.errors[k]), rate, float(self.seconds[k]), self.remarks[k])
            )
        return rows

    def table(self) -> Table:
        """The rows for a reader, less the columns that are empty."""
        header, rows = (self.knob, "error", "order", "seconds", "remark"), self.rows()
        kept = [k for k in range(len(header)) if any(row[k] not in (None, "") for row in rows)]
        return Table([header[k] for k in kept], [[row[k] for k in kept] for row in rows], 3)


@dataclass(frozen=True, eq=False, repr=False)
class Convergence(Result):
    """Errors against resolution and run time. study["adams"] picks one of several methods.

    With one method, errors, seconds, observed_order and expected_order are that method's; with
    several they are dicts by method. The orders are NaN for "hdm" and "collocation".

    Attributes:
        floor: the error below which the reference or round-off decides.
    """

    _title: str
    _ladders: dict[str, Ladder]
    norm: str
    floor: float
    _notes: Sequence[str]

    def __getitem__(self, method: str) -> Ladder:
        return self._ladders[resolve("method", method, self._ladders)]

    def _each(self, name: str) -> Any:
        values = {method: getattr(ladder, name) for method, ladder in self._ladders.items()}
        return values if len(values) > 1 else values.popitem()[1]

    @property
    def errors(self) -> Any:
        return self._each("errors")

    @property
    def seconds(self) -> Any:
        return self._each("seconds")

    @property
    def observed_order(self) -> Any:
        return self._each("observed_order")

    @property
    def expected_order(self) -> Any:
        return self._each("expected_order")

    def latex(self) -> str:
        """A tabular environment for each method."""
        return "\n".join(
            Table(
                (f"{method}: {ladder.knob}", "error", "order"),
                [row[:3] for row in ladder.rows()],
                3,
            ).latex()
            for method, ladder in self._ladders.items()
        )

    def plot(self, ax: Any = None) -> "Figure":
        """Error against resolution, with the theoretical slopes, and against run time."""
        knobs = list(dict.fromkeys(ladder.knob for ladder in self._ladders.values()))
        alone = ax is not None and np.size(ax) == 1
        knobs = knobs[:1] if alone else [*knobs, _SECONDS]
        figure, axes = plots.panels(len(knobs), ax, self._title)
        for knob, one in zip(knobs, axes, strict=True):
            floored = False
            for rank, ladder in enumerate(self._ladders.values()):
                if knob in (ladder.knob, _SECONDS):
                    _draw(one, ladder, rank, ladder.seconds if knob == _SECONDS else ladder.values)
                    floored |= AT_FLOOR in ladder.remarks
            if floored:
                one.axhline(self.floor, color="0.5", linestyle=":", label="floor")
            one.set(xlabel=knob, ylabel=f"error ({self.norm} norm)", yscale="log")
            one.set_xscale("linear" if knob == "terms" else "log")
            low, high = np.log10(one.get_xlim()) if knob != "terms" else (0, np.inf)
            if knob == _SECONDS or np.floor(high) <= np.ceil(low):
                # Whole decades, so that at least two ticks have labels.
                one.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
            one.tick_params(which="minor", labelbottom=False)
            plots.legend(one)
        return figure

    def _report(self) -> Report:
        parts: list[str | Table] = [*self._notes, " "]
        for method, ladder in self._ladders.items():
            observed, expected = ladder.observed_order, ladder.expected_order
            orders = f": observed order {observed:.3f}, expected {expected:.3g}"
            orders += " (but the order varies from run to run)" * ladder.erratic
            if ladder.usable.sum() < 2:
                orders = ": an observed order needs two runs that are stable and above the floor"
            parts.append(method + orders * (ladder.knob == "steps"))
            parts.append(ladder.table())
        return Report(self._title, parts)

    def _table(self) -> Table:
        rows = [
            (m, ladder.knob, *row) for m, ladder in self._ladders.items() for row in ladder.rows()
        ]
        return Table(("method", "setting", "value", "error", "order", "seconds", "remark"), rows)

    def _record(self) -> dict[str, Any]:
        fields = ("errors", "seconds", "remarks", "observed_order", "expected_order")
        methods = {
            method: {ladder.knob: ladder.values, **{name: getattr(ladder, name) for name in fields}}
            for method, ladder in self._ladders.items()
        }
        return {"norm": self.norm, "floor": self.floor, "methods": methods, "notes": self._notes}


def _draw(axes: "Axes", ladder: Ladder, rank: int, x: Array) -> None:
    colour = plots.style(rank)["color"]
    errors = plots.drawable(np.where(ladder.errors > 0, ladder.errors, np.nan))
    if not np.isfinite(errors).any():
        return
    axes.plot(x, errors, marker="osD^v<"[rank % 6], markersize=4, color=colour, label=ladder.method)
    if x is ladder.values and ladder.knob == "steps" and ladder.usable.sum() > 1:
        steps, last = x[ladder.usable][-3:], errors[ladder.usable][-1]
        guide = 0.4 * last * (steps / steps[-1]) ** -ladder.expected_order
        label = f"slope −{ladder.expected_order:.3g}"
        axes.plot(steps, guide, "--", color=colour, linewidth=0.8, label=label)
