"""Normalised sensitivity indices of R0."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fractb.epidemic.reproduction.number import NextGeneration, spectral_radius
from fractb.errors import ModelError, warn
from fractb.model import Model, require_model
from fractb.report import plots
from fractb.report.result import Result
from fractb.report.tables import Report, Table
from fractb.report.text import plot_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEP = 1e-4


class Sensitivity(Result, dict[str, float]):
    """A dict from each parameter p to (p/R0) dR0/dp."""

    def __init__(self, generation: NextGeneration) -> None:
        if not generation.value > 0:
            raise ModelError("R0 is 0, so its relative changes are not defined")
        super().__init__((name, _index(generation, name)) for name in generation.model.parameters)
        self._title = f"{generation.model.name}: sensitivity of R0 = {generation.value:.6g}"

    def plot(self, ax: Any = None) -> "Figure":
        """A bar chart, with the most influential parameter on top."""
        figure, (axes,) = plots.panels(1, ax, self._title)
        ranked = self._ranked()[:30][::-1]
        values = np.nan_to_num([value for _, value in ranked])
        bars = axes.barh(
            range(len(ranked)), values, color=[plots.COLOURS[int(v > 0)] for v in values]
        )
        axes.bar_label(bars, [f"{value:.3g}" for _, value in ranked], padding=3, fontsize="small")
        axes.set_yticks(range(len(ranked)), [plot_text(name) for name, _ in ranked])
        axes.axvline(0, color="black", linewidth=0.8)
        axes.use_sticky_edges = False
        axes.margins(x=0.25)
        axes.set_xlabel("normalised index (p/R0) dR0/dp")
        return figure

    def _ranked(self) -> list[tuple[str, float]]:
        return sorted(self.items(), key=lambda item: -round(abs(np.nan_to_num(item[1])), 8))

    def _table(self) -> Table:
        return Table(("parameter", "index"), self._ranked())

    def _report(self) -> Report:
        return Report(self._title, [self._table()])

    def _record(self) -> dict[str, Any]:
        return {"sensitivity": dict(self)}


def sensitivity(model: Model, *, new_infections: Mapping[Any, Any] | None = None) -> Sensitivity:
    """The index (p/R0) dR0/dp of every parameter, with the disease-free state following p.

    An index of 0.5 means that 1% more of p gives 0.5% more of R0. Where R0 has no derivative,
    as when two strains tie, the index is NaN and a warning says so.
    """
    generation = NextGeneration(require_model(model), new_infections)
    generation.warn()
    return Sensitivity(generation)


def _index(generation: NextGeneration, name: str) -> float:
    """By fourth-order central differences, which need no closed form and are good to about 1e-9."""

    def ratio(steps: int) -> float:
        value = generation.model.parameters[name] * (1 + steps * _STEP)
        model = generation.model.replace(parameters={name: value})
        point = replace(generation.steady, model=model).refine(generation.point)
        if point is None:
            return math.nan
        return spectral_radius(*generation.matrices(model.parameters, point)) / generation.value

    far_low, low, high, far_high = map(ratio, (-2, -1, 1, 2))
    index = (8 * (high - low) - (far_high - far_low)) / (12 * _STEP)
    kink = (4 * (high + low) - (far_high + far_low) - 6) / _STEP  # the fourth difference
    if not abs(kink) < 1e-3 * (1 + abs(index)):
        warn(f"R0 or the disease-free state is not smooth in {name} here, so its index is NaN")
        return math.nan
    return round(index, 10) + 0.0
