"""Where a PDE's series is drawn, and its values there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import fractb.checks as checks
from fractb.checks import Array
from fractb.errors import ModelError, shown
from fractb.report import plots, surfaces
from fractb.series.pde.values import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VISIBLE = 0.01  # a smaller relative error does not show in a figure
_UNIT = (0.0, 1.0)
_SURFACE_POINTS, _CURVE_POINTS, _SLICES = 49, 401, 5
_MOST_ROWS = plots.MOST_PANELS // 2


def interval(name: str, value: Any) -> tuple[float, float]:
    ends = checks.real_array(name, value)
    if ends.ndim != 1 or ends.size < 2 or ends.min() == ends.max():
        raise ModelError(f"the range of {name} must be like (0, 1); got {shown(value)}")
    return float(ends.min()), float(ends.max())


class Grid(NamedTuple):
    t_end: float
    ranges: dict[str, tuple[float, float]]
    fixed: dict[str, float]


@dataclass(frozen=True)
class Frame:
    """What a model file says about showing its PDE."""

    name: str = "PDE"
    t_end: float = 1.0
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    time_unit: str = ""
    units: Mapping[str, str] = field(default_factory=dict)

    def range_of(self, variable: str) -> tuple[float, float]:
        return self.ranges.get(variable, _UNIT)

    def label(self, name: str) -> str:
        unit = self.time_unit if name == "t" else self.units.get(name)
        return f"{name} ({unit})" if unit else name

    def grid(self, space: Sequence[str], t_end: float | None, given: Mapping[str, Any]) -> Grid:
        """A space variable that is not given takes its range, or past two ranges its middle."""
        ranges = {name: interval(name, v) for name, v in given.items() if checks.is_list(v)}
        fixed = {name: checks.finite(name, v) for name, v in given.items() if name not in ranges}
        for name in (name for name in space if name not in given):
            if len(ranges) < 2:
                ranges[name] = self.range_of(name)
            else:
                fixed[name] = sum(self.range_of(name)) / 2
        if len(ranges) not in (1, 2):
            raise ModelError(f"a plot needs one or two ranges, such as x=(0, 1); got {len(ranges)}")
        return Grid(self.t_end if t_end is None else checks.positive("t_end", t_end), ranges, fixed)


def draw(
    estimate: Callable[[Any, Mapping[str, Any]], Estimate],
    grid: Grid,
    frame: Frame,
    states: Mapping[int, str],
    title: str,
    ax: Any,
) -> "Figure":
    def sheets(
        first: Array, name: str, second: Array, held: dict[str, float]
    ) -> list[surfaces.Sheet]:
        at: dict[str, Any] = {**grid.fixed, **held, along: first[:, None], name: second}
        found = estimate(at.pop("t"), at)
        doubtful = found.doubtful(_VISIBLE)
        caption = ", ".join(f"{key} = {value:g}" for key, value in (grid.fixed | held).items())
        return [
            surfaces.Sheet(
                (along, name if name in grid.ranges else frame.label(name), frame.label(state)),
                *(first, second, found.values[index], doubtful[index], caption),
            )
            for index, state in list(states.items())[:_MOST_ROWS]
        ]

    along, *others = grid.ranges
    across = others[0] if others else "t"
    ends = grid.ranges.get(across, (0, grid.t_end))
    whole = sheets(
        np.linspace(*grid.ranges[along], _SURFACE_POINTS),
        across,
        np.linspace(*ends, _SURFACE_POINTS),
        {"t": grid.t_end} if others else {},
    )
    sliced = sheets(
        np.linspace(*grid.ranges[along], _CURVE_POINTS),
        "t",
        np.linspace(0, grid.t_end, _SLICES),
        {across: _liveliest(whole[0])} if others else {},
    )
    if len(states) > _MOST_ROWS:
        title = f"{title} (first {_MOST_ROWS} of {len(states)} unknowns)"
    doubt = f"dotted or grey: not within {_VISIBLE:.0%}"
    return surfaces.draw(list(zip(whole, sliced, strict=True)), title, doubt, ax)


def _liveliest(sheet: surfaces.Sheet) -> float:
    """The value of the second variable at which the slices show most; the middle may be a node."""
    return float(
        sheet.second[np.argmax(np.ptp(np.nan_to_num(plots.drawable(sheet.values)), axis=0))]
    )
