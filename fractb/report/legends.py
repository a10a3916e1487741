"""Legends that cover no curve. Importing this loads Matplotlib."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from fractb.report.layout import Tidy, wrap

_STYLE = {"fontsize": "small", "frameon": False, "columnspacing": 1.5}
_LABEL_SHARE = 0.75  # of the legend's room; the rest is for the sample of the line
_HEADROOM, _MOST_HEADROOM = 0.15, 8  # a step, as a share of the y range, and how many to take


def add(axes: Axes) -> None:
    entries, figure = _entries(axes), axes.figure
    if not entries:
        return
    if not isinstance(figure, Figure) or not isinstance(figure.get_layout_engine(), Tidy):
        _inside(axes, entries)
    else:
        _below(figure, entries)


def _entries(axes: Axes) -> dict[str, Artist]:
    """Labelled artists, even those with a leading underscore, which Matplotlib would hide."""
    entries: dict[str, Artist] = {}
    for artist in (*axes.lines, *axes.collections, *axes.patches):
        label = str(artist.get_label())
        if label and not label.startswith(("_child", "_nolegend_")):
            entries.setdefault(" " + label if label.startswith("_") else label, artist)
    return entries


def _fitted(make: Callable[..., Legend], entries: dict[str, Artist], room: float) -> Legend:
    """The legend with the most columns that is at most room pixels wide."""
    for columns in range(min(len(entries), 8), 0, -1):
        legend = make(list(entries.values()), list(entries), ncols=columns, **_STYLE)
        if columns == 1 or legend.get_window_extent().width <= room:
            break
        legend.remove()
    for text in legend.get_texts():
        wrap(text, _LABEL_SHARE * room)
    return legend


def _below(figure: Figure, entries: dict[str, Artist]) -> None:
    """One legend for the whole figure, which grows to make room."""
    grown = 0.0
    for old in list(figure.legends):
        labels = (text.get_text() for text in old.get_texts())
        earlier = zip(labels, old.legend_handles, strict=True)
        entries = {label: handle for label, handle in earlier if handle} | entries
        grown += old.get_window_extent().height
        old.remove()
    legend = _fitted(partial(figure.legend, loc="outside lower center"), entries, figure.bbox.width)
    extra = (legend.get_window_extent().height - grown) / figure.dpi
    figure.set_figheight(figure.get_figheight() + extra)


def _inside(axes: Axes, entries: dict[str, Artist]) -> None:
    """The figure is the user's, so room is made within the Axes, above the curves."""
    legend = axes.legend(list(entries.values()), list(entries), loc="best", **_STYLE)
    if axes.name == "3d" or not _covers(legend, axes):
        return
    legend = _fitted(partial(axes.legend, loc="upper center"), entries, axes.bbox.width)
    for _ in range(_MOST_HEADROOM):
        if not _covers(legend, axes) or not axes.get_autoscaley_on():
            return
        to_data = axes.transAxes + axes.transData.inverted()
        axes.set_ylim(top=to_data.transform((0, 1 + _HEADROOM))[1], auto=None)


def _covers(legend: Legend, axes: Axes) -> bool:
    axes.get_ylim()  # settles the limits
    box = legend.get_window_extent()
    paths = [line.get_transform().transform_path(line.get_path()) for line in axes.lines]
    for band in axes.collections:
        paths += [band.get_transform().transform_path(path) for path in band.get_paths()]
    return any(
        path.intersects_bbox(box, filled=False)
        for path in paths
        if np.isfinite(path.vertices).any()
    )
