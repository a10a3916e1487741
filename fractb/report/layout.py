"""The layout of our own figures. Importing this loads Matplotlib."""

import textwrap
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, Locator
from matplotlib.transforms import Bbox

if TYPE_CHECKING:
    from mpl_toolkits.mplot3d import Axes3D

_TICK_GAP = 0.4  # between neighbouring labels on an x axis, in units of the font size
_EDGE_SHARE = 0.55  # of 3-d axes' width: about the length of an edge
_LABEL_PADS = (5, 9, 14)  # points, to clear the ticks of the three axes
_LINE_ROOM = 16  # points that the box of 3-d axes gives up for each further line of a label
_ZOOM = 0.85  # of that box, at which labels of one line stay inside
_TITLE_SHARE = 0.96  # of the figure's width


class Tidy(ConstrainedLayoutEngine):
    """Constrained layout that also wraps long titles and labels, and thins ticks that collide."""

    def execute(self, fig: Figure) -> Any:
        panels = [axes for axes in fig.axes if axes.name != "3d" and axes.axison]
        for title in fig.texts:
            wrap(title, _TITLE_SHARE * fig.bbox.width)
        changed = False
        for axes in panels:  # before the layout too, which a very long label would make collapse
            wrap(axes.yaxis.label, fig.bbox.height)
        layout = super().execute(fig)
        for axes in panels:
            changed |= wrap(axes.title, axes.bbox.width) | wrap(axes.xaxis.label, axes.bbox.width)
            changed |= wrap(axes.yaxis.label, axes.bbox.height)
            changed |= _thin(axes.xaxis) | _thin(axes.yaxis)
        for solid in (axes for axes in fig.axes if axes.name == "3d"):
            _fit_labels(solid)
        if changed:
            layout = super().execute(fig)
        cut = [axes.xaxis for axes in panels if _is_cut(axes.xaxis, fig.bbox.width)]
        for axis in cut:  # the layout made room for other ticks, so hold these and repeat it
            axis.set_major_locator(FixedLocator(axis.get_majorticklocs().tolist()))
        return super().execute(fig) if cut else layout


def _fit_labels(axes: "Axes3D") -> None:
    """The layout leaves out the labels of 3-d axes, so the box shrinks to make room for them."""
    side, lines = min(axes.bbox.size), 0
    for axis, pad in zip((axes.xaxis, axes.yaxis, axes.zaxis), _LABEL_PADS, strict=True):
        axis.label.set_rotation(0)  # to be measured; drawing turns it along its edge
        if _length(axis.label) > _EDGE_SHARE * side:
            axis.label.set_fontsize("small")
        wrap(axis.label, _EDGE_SHARE * side)
        further = axis.label.get_text().count("\n")
        axis.labelpad, lines = pad + further * _LINE_ROOM / 2, max(lines, further)
    taken = lines * _LINE_ROOM * axes.figure.dpi / 72 / side
    axes.set_box_aspect(None, zoom=max(_ZOOM - taken, _ZOOM / 2))


def wrap(text: Text, room: float) -> bool:
    """Break a text into lines of at most room pixels, and say whether that changed it."""
    given = text.get_text()
    if not given or "$" in given.replace(r"\$", ""):  # a formula cannot be broken
        return False
    lines = given.split("\n")
    if len(lines) == 1 and given.endswith(")") and _length(text) > room:  # its unit goes below it
        name, bracket, unit = given.rpartition(" (")
        lines = [name, "(" + unit] if bracket else lines
        text.set_text("\n".join(lines))
    characters = max(map(len, lines))
    while characters > 1 and (length := _length(text)) > room:
        characters = max(min(characters - 1, int(characters * room / length)), 1)
        wrapped = "\n".join(_filled(line, characters) for line in lines)
        text.set_text(wrapped.replace("\\\n$", "\n\\$"))
    return text.get_text() != given


def _filled(line: str, characters: int) -> str:
    """In as few lines as hold it, of like length."""
    fewest = len(textwrap.wrap(line, characters))
    longest_word = max(map(len, line.split()), default=1)
    widths = range(min(longest_word, characters), characters + 1)
    return textwrap.fill(line, next(w for w in widths if len(textwrap.wrap(line, w)) <= fewest))


def _length(text: Text) -> float:
    box = text.get_window_extent()
    return box.height if text.get_rotation() == 90 else box.width


class _Thinned(Locator):
    """Every step-th tick of another locator, 0 among them."""

    def __init__(self, full: Locator) -> None:
        self.full, self.step = full, 1

    def __call__(self) -> Sequence[float]:
        ticks = list(self.full())
        return ticks[(ticks.index(0) if 0 in ticks else 0) % self.step :: self.step]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self.full.nonsingular(v0, v1)

    def view_limits(self, vmin: float, vmax: float) -> tuple[float, float]:
        return self.full.view_limits(vmin, vmax)


def _thin(axis: Axis) -> bool:
    locator = axis.get_major_locator()
    if isinstance(locator, FixedLocator):  # each tick names something, so none may go
        crowded = axis is axis.axes.xaxis and _collide(axis)
        if crowded:
            axis.set_tick_params(labelrotation=90)
        return crowded
    if isinstance(locator, _Thinned):
        locator.step = 1
    if not _collide(axis):
        return False
    if not isinstance(locator, _Thinned):
        axis.set_major_locator(locator := _Thinned(locator))
    while _collide(axis):
        locator.step += 1
    return True


def _tick_boxes(axis: Axis) -> list[Bbox]:
    low, high = sorted(axis.get_view_interval())
    side = int(axis is axis.axes.yaxis)
    return [
        label.get_window_extent()
        for label in axis.get_majorticklabels()
        if label.get_text() and low <= label.get_position()[side] <= high
    ]


def _is_cut(axis: Axis, width: float) -> bool:
    return any(box.xmax > width for box in _tick_boxes(axis))


def _collide(axis: Axis) -> bool:
    boxes, upright = _tick_boxes(axis), axis is axis.axes.yaxis
    spans = sorted((box.ymin, box.ymax) if upright else (box.xmin, box.xmax) for box in boxes)
    gap = 0 if upright or not boxes else _TICK_GAP * boxes[0].height
    return any(first[1] + gap > second[0] for first, second in pairwise(spans))
