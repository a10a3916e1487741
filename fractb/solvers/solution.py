"""The result of a numerical solve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fractb import checks
from fractb.checks import Array
from fractb.model.language.names import index_of, indices_of
from fractb.report import plots
from fractb.report.result import Result
from fractb.report.tables import Report, Table, column_rows, preview
from fractb.report.text import orders_text
from fractb.solvers.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """A trajectory. solution["I"] picks a state, and solution(t) gives the states at any times.

    Attributes:
        t: the output times.
        y: the states there, shaped (states, times).
        error: the estimated global absolute error, shaped like y; None for fixed steps.
        stats: counts of the work done: steps, evaluations, jacobians and more.
        order: each state's order.
        warnings: what the solver warned of.
    """

    t: Array
    y: Array
    error: Array | None
    stats: dict[str, Any]
    method: str
    _problem: Problem
    _reached: float
    _dense: Callable[[Array], Array]
    warnings: tuple[str, ...] = ()

    @property
    def states(self) -> tuple[str, ...]:
        return self._problem.labels.states

    @property
    def order(self) -> tuple[float, ...]:
        return self._problem.orders

    @property
    def remarks(self) -> list[str]:
        """Notes on the model, such as a total that unequal orders do not conserve."""
        return self._problem.remarks()

    def __getitem__(self, state: str) -> Array:
        return self.y[index_of(state, self.states)]

    def __call__(self, t: Any) -> Array:
        times = checks.times_within("t", t, self._problem.start, self._reached)
        values = self._dense(times.ravel()) if times.size else np.empty(0)
        return values.reshape(len(self.states), *times.shape)

    def plot(self, ax: Any = None, *, states: Any = None) -> "Figure":
        """A panel per state, or all the states on one given Axes."""
        t, y = self.t, self.y
        if self.error is not None and t.size < 800:  # a few long steps would plot as a polygon
            t = np.union1d(
                t,
                np.linspace(self._problem.start, self._reached, max(800, 12 * self.stats["steps"])),
            )
            y = self(t)
        shown = indices_of(states, self.states)
        return plots.trajectories(self._problem.labels, t, y, self._title(), ax, shown)

    def _title(self) -> str:
        return f"{self._problem.labels.title}, {orders_text(self.order)}"

    def _report(self) -> Report:
        if self.error is None:
            accuracy = "No error estimate: compare with another step count, or use collocation."
        else:
            accuracy = f"Largest estimated error: {self.error.max():.1e}"
        title = f"{self._title()}: {self.method}, {self.stats['steps']:,} steps"
        notes = [f"Warning: {text}" for text in self.warnings]
        return Report(
            title, [preview(self.states, self.t, self.y), accuracy, *notes, *self.remarks]
        )

    def _table(self) -> Table:
        return Table(("t", *self.states), column_rows(self.t, self.y))

    def _record(self) -> dict[str, Any]:
        return {
            "model": self._problem.labels.title,
            "method": self.method,
            "states": self.states,
            "order": self.order,
            "t": self.t,
            "y": self.y,
            "error": self.error,
            "stats": self.stats,
            "warnings": self.warnings,
            "remarks": self.remarks,
        }
