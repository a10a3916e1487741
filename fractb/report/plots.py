"""The pieces that every figure shares. Matplotlib loads on first use, and no setting changes."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fractb.checks import Array
from fractb.errors import ModelError
from fractb.report.files import PathLike, suffix_of, whole_file
from fractb.report.text import plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
SUFFIXES = (".png", ".pdf", ".svg")
MOST_PANELS = 16


class Labels(NamedTuple):
    """The names and units that a result shows."""

    title: str
    states: tuple[str, ...]
    units: tuple[str, ...]
    time_unit: str

    def time_axis(self) -> str:
        return plot_text(f"t ({self.time_unit})" if self.time_unit else "t")

    def state_axis(self, index: int) -> str:
        state, unit = self.states[index], self.units[index]
        return plot_text(f"{state} ({unit})" if unit else state)


def style(index: int) -> dict[str, Any]:
    """The colour and dashes of a figure's index-th curve."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index // len(COLOURS) % 4]}


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def panels(count: int, ax: Any = None, title: str = "") -> tuple["Figure", list["Axes"]]:
    """A titled figure with this many axes, or else the user's: one each, or one for all."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if not all(hasattr(one, "plot") for one in axes) or 1 < len(axes) < count or not axes:
            raise ModelError(f"ax must be one Matplotlib Axes, or {count} of them")
        figure = axes[0].figure
        return figure.figure, axes * count if len(axes) == 1 else axes[:count]
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows = math.ceil(count / columns)
    figure = new_figure(*((6.0, 4.0) if count == 1 else (3.5 * columns, 2.8 * rows + 0.5)))
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for one in axes:
        one.grid(alpha=0.25)
        one.spines[["top", "right"]].set_visible(False)
    if title:
        figure.suptitle(plot_text(title), wrap=False)
    return figure, axes


def state_panels(
    labels: Labels, ax: Any = None, title: str = "", shown: Sequence[int] | None = None
) -> tuple["Figure", dict[int, "Axes"]]:
    """Labelled axes by state index: a panel each, for the first MOST_PANELS unless chosen."""
    if shown is None:
        shown = range(len(labels.states))
        if ax is None and len(shown) > MOST_PANELS:
            title = f"{title} (first {MOST_PANELS} of {len(shown)} states)"
            shown = shown[:MOST_PANELS]
    figure, axes = panels(len(shown), ax, title)
    units = {labels.units[index] for index in shown}
    shared_label = plot_text(units.pop() or "value") if len(units) == 1 else "value"
    for index, one in zip(shown, axes, strict=True):
        one.set_xlabel(labels.time_axis())
        one.set_ylabel(shared_label if is_shared(axes) else labels.state_axis(index))
    return figure, dict(zip(shown, axes, strict=True))


def is_shared(axes: Sequence["Axes"]) -> bool:
    """Whether several panels are drawn on one Axes."""
    return len(axes) > 1 and axes[0] is axes[1]


def legend(ax: "Axes", **options: Any) -> None:
    """A legend that also lists names with a leading underscore, which Matplotlib would hide."""
    artists = [*ax.lines, *ax.collections, *ax.patches]
    named = [artist for artist in artists if not str(artist.get_label()).startswith("_child")]
    named = [artist for artist in named if artist.get_label() != "_nolegend_"]
    labels = [str(artist.get_label()) for artist in named]
    labels = [" " + label if label.startswith("_") else label for label in labels]
    if named:
        ax.legend(
            named,
            labels,
            **{"edgecolor": "none", "framealpha": 0.8, "fontsize": "small", **options},
        )


def trajectories(
    labels: Labels, t: Array, y: Array, title: str, ax: Any, shown: Sequence[int] | None = None
) -> "Figure":
    """A curve for each state."""
    figure, axes = state_panels(labels, ax, title, shown)
    for index, one in axes.items():
        one.plot(t, y[index], label=plot_text(labels.states[index]), **style(index))
    if is_shared(list(axes.values())):
        legend(next(iter(axes.values())))
    return figure


def save_figure(figure: "Figure", path: PathLike) -> None:
    suffix = suffix_of(path, SUFFIXES)
    with whole_file(path) as file:
        figure.savefig(file, format=suffix[1:], dpi=200)


def drawable(values: Array) -> Array:
    """Values of a diverging curve, with those that would overflow a renderer left out."""
    return np.where(np.abs(values) < 1e100, values, np.nan)
