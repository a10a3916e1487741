"""The result of a stochastic simulation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import fractb.checks as checks
from fractb.checks import Array
from fractb.errors import ModelError
from fractb.model import Model
from fractb.model.language.names import index_of, indices_of
from fractb.report import plots
from fractb.report.result import Result
from fractb.report.tables import Report, Table, column_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Result):
    """Random paths. ensemble["I"] is shaped (paths, times).

    Attributes:
        y: shaped (paths, states, times).
        seed: gives these same paths again.
        stats: the number of events ("ssa") or steps ("sde") over all paths.
    """

    t: Array
    y: Array
    method: str
    seed: int
    stats: dict[str, int]
    _model: Model

    @property
    def states(self) -> tuple[str, ...]:
        return self._model.states

    def __getitem__(self, state: str) -> Array:
        return self.y[:, index_of(state, self.states)]

    @property
    def mean(self) -> Array:
        """Shaped (states, times)."""
        return np.asarray(self.y.mean(axis=0))

    def quantile(self, q: Any) -> Array:
        """Shaped (states, times), with a leading axis if q is a list."""
        levels = checks.real_array("q", q)
        if np.any((levels < 0) | (levels > 1)):
            raise ModelError(f"q must lie in [0, 1]; got {q}")
        return np.asarray(np.quantile(self.y, levels, axis=0))

    @property
    def extinction(self) -> Array | None:
        """At each time, the share of paths with no infected: under half of one, for the SDE."""
        sick = np.isin(self.states, self._model.infected)
        return (self.y[:, sick].sum(axis=1) < 0.5).mean(axis=0) if sick.any() else None

    @property
    def extinction_probability(self) -> float | None:
        """The same at the last time."""
        return None if (shares := self.extinction) is None else float(shares[-1])

    def plot(self, ax: Any = None, *, states: Any = None) -> "Figure":
        """The mean, the 50% and 90% bands and one path, over the deterministic solution."""
        from scipy.integrate import solve_ivp

        model = self._model
        ode = solve_ivp(
            lambda t, y: model.system.tape.evaluate(model.parameters, t, y),
            (0, self.t[-1]),
            [row[0] for row in model.taylor(model.order)],
            "Radau",
            np.linspace(0, self.t[-1], 400),
            rtol=1e-6,
            atol=1e-9,
        )
        figure, axes = plots.state_panels(
            model.labels, ax, self._title(), indices_of(states, self.states)
        )
        bands, mean = self.quantile([0.05, 0.25, 0.75, 0.95]), self.mean
        for rank, (i, one) in enumerate(axes.items()):
            colour = plots.style(i)["color"]
            names = ["90% of paths", "50% of paths", "one path", "mean", "deterministic"]
            names = ["_nolegend_"] * 5 if rank else names
            one.fill_between(
                self.t, bands[0, i], bands[3, i], color=colour, alpha=0.15, lw=0, label=names[0]
            )
            one.fill_between(
                self.t, bands[1, i], bands[2, i], color=colour, alpha=0.3, lw=0, label=names[1]
            )
            one.plot(self.t, self.y[0, i], color="0.45", linewidth=0.5, label=names[2])
            one.plot(self.t, mean[i], color=colour, label=names[3])
            one.plot(ode.t, ode.y[i], "k--", linewidth=1, label=names[4])
        plots.legend(next(iter(axes.values())))
        return figure

    def _title(self) -> str:
        return f"{self._model.name}: {len(self.y):,} paths by {self.method}"

    def _report(self) -> Report:
        last = self.y[:, :, -1]
        columns = last.mean(axis=0), last.std(axis=0), np.quantile(last, [0.05, 0.5, 0.95], axis=0)
        rows = [
            (state, *row) for state, row in zip(self.states, column_rows(*columns), strict=True)
        ]
        table = Table((f"at t = {self.t[-1]:g}", "mean", "s.d.", "5%", "median", "95%"), rows)
        share = self.extinction_probability
        extinct = (
            ""
            if share is None
            else f"Extinction probability: {share:.4g} ({share * len(last):.0f} paths)"
        )
        return Report(f"{self._title()}, seed {self.seed}", [table, extinct])

    def _table(self) -> Table:
        rows = ([k, *row] for k, path in enumerate(self.y) for row in column_rows(self.t, path))
        return Table(("path", "t", *self.states), rows)

    def _record(self) -> dict[str, Any]:
        fields = ("method", "states", "t", "y", "mean", "extinction_probability", "stats")
        seed = self.seed if self.seed < 2**53 else str(self.seed)
        return {
            "model": self._model.name,
            "seed": seed,
            **{name: getattr(self, name) for name in fields},
        }
