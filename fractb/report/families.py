"""Plots of a family of trajectories on a grid of orders or parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fractb.checks import Array
from fractb.report import plots
from fractb.report.text import plot_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 300
_LEAST_DIGITS = 6
_Index = tuple[int, ...]


class Family(NamedTuple):
    labels: plots.Labels
    axes: Mapping[str, Array]
    y: Array  # (*axes, states, times)
    doubtful: Sequence[_Index]

    def title(self) -> str:
        count = len(self.doubtful)
        return self.labels.title + f" ({count} member{'s' * (count > 1)} doubtful)" * bool(count)


def _value_text(values: Array, position: int) -> str:
    """One of an axis's values, with enough digits to tell it from the others."""
    digits = _LEAST_DIGITS
    near = np.unique(values[max(position - 1, 0) : position + 2])
    while digits < 17 and len({f"{number:.{digits}g}" for number in near}) < len(near):
        digits += 1
    return ", ".join(f"{number:.{digits}g}" for number in np.ravel(values[position]))


def member_text(axes: Mapping[str, Array], index: _Index) -> str:
    pairs = zip(axes.items(), index, strict=True)
    return "; ".join(f"{name} = {_value_text(values, k)}" for (name, values), k in pairs)


class _Key:
    """Styles for the members: a legend if they are few, else a colour bar along the first axis."""

    def __init__(self, family: Family) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        shape = family.y.shape[:-2]
        picked = np.unique(np.linspace(0, np.prod(shape) - 1, _MOST_CURVES).round().astype(int))
        members = [tuple(index) for index in np.transpose(np.unravel_index(picked, shape)).tolist()]
        self.name, values = next(iter(family.axes.items()))
        if values.ndim > 1:
            self.name, values = "position in the list of orders", np.arange(float(len(values)))
        self.bar = None
        self.styles: dict[_Index, dict[str, Any]] = {}
        if len(members) > len(plots.COLOURS):
            self.bar = ScalarMappable(Normalize(values.min(), values.max()), "viridis")
        for rank, index in enumerate(members):
            if self.bar is None:
                self.styles[index] = {
                    "label": plot_text(member_text(family.axes, index)),
                    **plots.style(rank),
                }
            else:
                self.styles[index] = {"color": self.bar.to_rgba(values[index[0]]), "linewidth": 1}

    def show(self, axes: Sequence[Any]) -> None:
        if self.bar is None:
            plots.legend(axes[0])
        else:
            unique = list(dict.fromkeys(axes))
            clear = {"pad": 0.12} if axes[0].name == "3d" else {}  # of the third axis's label
            axes[0].figure.colorbar(
                self.bar, ax=unique, label=plot_text(self.name), shrink=0.85, **clear
            )


def curves(family: Family, t: Array, ax: Any, shown: Sequence[int] | None) -> "Figure":
    figure, axes = plots.state_panels(family.labels, ax, family.title(), shown)
    key = _Key(family)
    for rank, (state, one) in enumerate(axes.items()):
        for index, style in key.styles.items():
            named: dict[str, Any] = style | ({"label": "_nolegend_"} if rank else {})
            one.plot(t, plots.drawable(family.y[index][state]), **named)
    key.show(list(axes.values()))
    return figure


def phase(
    family: Family,
    states: Sequence[int],
    ax: Any,
    orbit: Callable[[_Index], Array] | None = None,
) -> "Figure":
    """orbit gives a member's smooth curve in the chosen states; else its outputs are joined."""
    names = [family.labels.state_axis(index) for index in states]
    figure, axes = plots.phase_axes(names, family.title(), ax)
    key = _Key(family)
    for index, style in key.styles.items():
        curve = orbit(index) if orbit else family.y[index][list(states)]
        axes.plot(*plots.drawable(curve), marker="o", markevery=[0], **style)
    key.show([axes])
    return figure


def heatmap(family: Family, values: Array, label: str, ax: Any) -> "Figure":
    figure, (axes,) = plots.panels(1, ax, family.title())
    positions = []
    for (name, ticks), side in zip(family.axes.items(), (axes.xaxis, axes.yaxis), strict=True):
        gaps = np.diff(ticks, axis=0)
        even = (
            ticks.ndim == 1
            and len(ticks) > 6
            and gaps[0] != 0
            and np.allclose(gaps, gaps[0], atol=0)
        )
        positions.append(ticks if even else np.arange(len(ticks)))
        if not even:  # each value gets a cell of the same size
            named = positions[-1][:: -(-len(ticks) // 8)]
            side.set_ticks(named, [_value_text(ticks, k) for k in named])
        side.set_label_text(plot_text(name))
    axes.grid(False)
    mesh = axes.pcolormesh(*positions, values.T, shading="nearest", cmap="viridis", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=label)
    return figure
