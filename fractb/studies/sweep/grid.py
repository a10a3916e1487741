"""The result of a sweep."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from fractb.checks import Array
from fractb.errors import ModelError, import_extra, shown, suggestion, warn
from fractb.model.language.names import index_of, indices_of
from fractb.report import families
from fractb.report.plots import Labels
from fractb.report.result import Result
from fractb.report.tables import Report, Table, column_rows
from fractb.studies.sweep.members import Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARIES = {"final": "final {}", "peak": "peak of {}", "peak_time": "time of the peak of {}"}
_Reasons = dict[tuple[int, ...], str]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """Trajectories on a grid. sweep["I"] is shaped (*axes, times).

    Attributes:
        axes: the values along each axis, by name: "order", "order_S", or a parameter's.
        y: shaped (*axes, states, times).
        failed: the reason for each member that failed, by its index. It holds NaN.
        doubtful: the same for members whose values come with a warning.
    """

    axes: dict[str, Array]
    t: Array
    y: Array
    failed: _Reasons
    doubtful: _Reasons
    method: str
    _labels: Labels

    @classmethod
    def of(
        cls, job: Job, y: Array, failed: Mapping[int, str], doubtful: Mapping[int, str]
    ) -> "Sweep":
        def indexed(reasons: Mapping[int, str]) -> _Reasons:
            return {
                tuple(map(int, np.unravel_index(k, job.shape))): reasons[k] for k in sorted(reasons)
            }

        axes, y = {axis.name: axis.values for axis in job.axes}, y.reshape(*job.shape, *y.shape[1:])
        return cls(
            axes, job.t, y, indexed(failed), indexed(doubtful), job.method.method, job.model.labels
        )

    @property
    def states(self) -> tuple[str, ...]:
        return self._labels.states

    def __getitem__(self, state: str) -> Array:
        return self.y[..., index_of(state, self.states), :]

    def summary(self, state: str, kind: str = "final") -> Array:
        """A state's "final" value, "peak" or "peak_time" among the output times, on the axes."""
        if kind not in SUMMARIES:
            raise ModelError(f"unknown summary {shown(kind)}; {suggestion(kind, SUMMARIES)}")
        y = self[state]
        if kind != "final" and len(self.t) > 2 and (missed := _unresolved_peaks(y).sum()):
            warn(
                f"in {missed:,} members the output times are too far apart to resolve the peak of "
                f"{state}; give a finer t_eval (--points), or a shorter t_end"
            )
        if kind == "peak_time":
            return np.where(np.isnan(y[..., 0]), np.nan, self.t[y.argmax(axis=-1)])
        return np.asarray(y[..., -1] if kind == "final" else y.max(axis=-1))

    def to_xarray(self) -> Any:
        """An xarray.DataArray with the dimensions (*axes, "state", "t")."""
        xarray = import_extra("xarray", "xarray")
        coordinates: dict[str, Any] = {"state": list(self.states), "t": self.t}
        for name, values in self.axes.items():
            if values.ndim == 1:
                coordinates[name] = values
            else:
                coordinates |= {
                    f"order_{s}": (name, column)
                    for s, column in zip(self.states, values.T, strict=True)
                }
        dimensions = (*self.axes, "state", "t")
        return xarray.DataArray(
            self.y, coordinates, dimensions, self._labels.title, {"method": self.method}
        )

    def plot(self, ax: Any = None, *, states: Any = None) -> "Figure":
        """A panel per state and a curve per member, with a colour bar if there are many."""
        return families.curves(self._family(), self.t, ax, indices_of(states, self.states))

    def plot_phase(self, states: Any = None, ax: Any = None) -> "Figure":
        """A phase portrait in two or three states; by default the first three."""
        chosen = indices_of(states, self.states) or list(range(min(len(self.states), 3)))
        if len(chosen) not in (2, 3):
            raise ModelError(f"a phase portrait takes two or three states; got {len(chosen)}")
        return families.phase(self._family(), chosen, ax)

    def plot_heatmap(self, state: str, kind: str = "final", ax: Any = None) -> "Figure":
        """A summary of one state over the sweep's two axes."""
        if len(self.axes) != 2:
            raise ModelError(
                f"a heat map needs a sweep over two axes; this one has {len(self.axes)}"
            )
        values, index = self.summary(state, kind), index_of(state, self.states)
        label = SUMMARIES[kind].format(
            self.states[index] if kind == "peak_time" else self._labels.state_axis(index)
        )
        return families.heatmap(self._family(), values, label, ax)

    def _family(self) -> families.Family:
        return families.Family(self._labels, self.axes, self.y, list(self.doubtful))

    @property
    def warnings(self) -> list[str]:
        texts, members = [], self.y[..., 0, 0].size
        for name, what in (
            ("failed", "failed and hold NaN"),
            ("doubtful", "are not to be trusted"),
        ):
            if reasons := getattr(self, name):
                index, reason = next(iter(reasons.items()))
                texts.append(
                    f"{len(reasons):,} of {members:,} members {what} (see .{name}); the first, "
                    f"{families.member_text(self.axes, index)}: {reason}"
                )
        return texts

    def _columns(self) -> list[str]:
        tuples = [f"order_{state}" for state in self.states]
        return [
            c
            for name, values in self.axes.items()
            for c in (tuples if values.ndim == 2 else [name])
        ]

    def _members(self) -> Iterator[tuple[tuple[int, ...], list[float]]]:
        for index in np.ndindex(self.y.shape[:-2]):
            values = (
                np.ravel(axis[k]).tolist()
                for axis, k in zip(self.axes.values(), index, strict=True)
            )
            yield index, [value for group in values for value in group]

    def _report(self) -> Report:
        members = self.y[..., 0, 0].size
        sample = islice(self._members(), 0, None, -(-members // 21))
        rows = [[*values, *self.y[index][:8, -1].tolist()] for index, values in sample]
        table = Table(
            [*self._columns(), *(f"{s}({self.t[-1]:g})" for s in self.states[:8])], rows, 8
        )
        grid = " × ".join(f"{len(values):,} {name}" for name, values in self.axes.items())
        more = f"{len(rows)} of {members:,} members shown." * (len(rows) < members)
        return Report(
            f"{self._labels.title}: sweep by {self.method} over {grid}",
            [table, more, *self.warnings],
        )

    def _table(self) -> Table:
        rows = (
            [*values, *row]
            for index, values in self._members()
            for row in column_rows(self.t, self.y[index])
        )
        return Table([*self._columns(), "t", *self.states], rows)

    def _record(self) -> dict[str, Any]:
        reasons = {
            name: [
                {"index": index, "reason": reason} for index, reason in getattr(self, name).items()
            ]
            for name in ("failed", "doubtful")
        }
        return {
            "model": self._labels.title,
            "method": self.method,
            "states": self.states,
            "axes": list(self.axes),
            **{f"axis_{name}": values for name, values in self.axes.items()},
            "t": self.t,
            "y": self.y,
            **reasons,
        }


def _unresolved_peaks(y: Array) -> Any:
    """Where the values beside the largest one fall so fast that the true peak may be 2% higher."""
    at = y.argmax(axis=-1)[..., None]
    before, top, after = (
        np.take_along_axis(y, np.clip(at + k, 0, y.shape[-1] - 1), -1)[..., 0] for k in (-1, 0, 1)
    )
    fall, inside = 2 * top - before - after, (at[..., 0] > 0) & (at[..., 0] < y.shape[-1] - 1)
    # A curve that is largest at the start may just decay, unless all is over in one interval.
    return np.where(
        inside, fall > 0.16 * np.abs(top), (at[..., 0] == 0) & (fall > 0.9 * np.abs(top))
    )
