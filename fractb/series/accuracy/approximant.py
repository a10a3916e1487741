"""A function of t that knows its own error: the common part of a series and its Padé form."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fractb import checks, limits
from fractb.checks import Array
from fractb.errors import ModelError, warn
from fractb.model import Model
from fractb.model.language.names import indices_of
from fractb.report import plots
from fractb.report.text import plot_text
from fractb.series.accuracy.defect import Defect, is_rational

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GOOD_ENOUGH = 1e-3
_FAR = 1e30


class Approximant(ABC):
    _model: Model
    _title: str
    _ranges: dict[float, float]
    order: tuple[Any, ...]

    @property
    @abstractmethod
    def _smooth_radius(self) -> float:
        """The radius of convergence that the components show."""

    @abstractmethod
    def _with_slopes(self, t: Array) -> tuple[Array, Array, Array, Array]:
        """As _evaluate, and then the same for D^a of the values."""

    @cached_property
    def _defect(self) -> Defect | None:
        if is_rational(self._model):
            return None
        start = 1e-6 if self._smooth_radius == math.inf else self._smooth_radius / 100
        return Defect(self._model, self.order, self._with_slopes, start)

    @abstractmethod
    def _evaluate(self, t: Array) -> tuple[Array, Array]:
        """Values and estimated errors at a few flat times, both shaped (states, times)."""

    @abstractmethod
    def _barrier(self, end: float) -> float:
        """A time past which nothing holds, whatever the estimate, if there is one before end."""

    @abstractmethod
    def _starts_late(self) -> bool:
        """Whether some state's first non-zero component is among those left out."""

    @abstractmethod
    def _complaint(self, t: float, valid: float, rtol: float) -> str:
        """The warning for a time past the valid range."""

    def with_error(self, t: Array) -> tuple[Array, Array]:
        """Values and errors at any flat times, with no warning."""
        if not t.size:
            return np.empty((2, len(self._model.states), 0))  # type: ignore[return-value]
        values, errors = self._in_pieces(t)
        errors[:, t > self._barrier(float(t.max()))] = np.inf
        return values, errors

    def _in_pieces(self, t: Array) -> tuple[Array, Array]:
        pieces = [self._evaluate(t[start : start + 256]) for start in range(0, len(t), 256)]
        values, errors = np.concatenate(pieces, axis=-1)
        if self._defect and (known := np.isfinite(errors).any(axis=0)).any():
            errors[:, known] += self._defect.error(t[known])
        return values, np.where(np.isfinite(values) & ~np.isnan(errors), errors, np.inf)

    def _times(self, t: Any) -> Array:
        times = checks.real_array("t", t)
        if (times < 0).any():
            raise ModelError(f"t must not be negative; got {times.min():g}")
        limits.check_output(2 * times.size * len(self._model.states), "use fewer times")
        return times

    def __call__(self, t: Any, *, rtol: float = GOOD_ENOUGH) -> Array:
        """The values, shaped (states, times). Warns if they may be off by more than rtol."""
        times = self._times(t)
        values, errors = self.with_error(times.ravel())
        if complaint := self.doubt(times.ravel(), values, errors, checks.positive("rtol", rtol)):
            warn(complaint)
        return values.reshape(len(values), *times.shape)

    def doubt(
        self, t: Array, values: Array, errors: Array, rtol: float = GOOD_ENOUGH
    ) -> str | None:
        """What to warn of for these results of with_error, if anything."""
        poor = t[~np.all((errors <= rtol * np.abs(values)) & np.isfinite(errors), axis=0)]
        if poor.size and poor.max() > (valid := self.valid_until(rtol)):
            return self._complaint(float(poor.max()), valid, rtol)
        return None

    def error(self, t: Any) -> Array:
        """The estimated absolute error, shaped like the values; inf where nothing can be said."""
        times = self._times(t)
        errors = self.with_error(times.ravel())[1]
        return errors.reshape(len(errors), *times.shape)

    def valid_until(self, rtol: float = 1e-6) -> float:
        """The time up to which every state's estimated relative error is within rtol.

        Where a state crosses zero, the error is set against its change over 1% of t.
        """
        rtol = checks.positive("rtol", rtol)
        if rtol not in self._ranges:
            reach = self._reach(rtol)
            self._ranges[rtol] = min(reach, self._barrier(min(reach, _FAR))) if reach else 0.0
        return self._ranges[rtol]

    def _holds(self, t: Array, rtol: float) -> Array:
        """Whether the estimate is within rtol, at close, rising times."""
        values, errors = self._in_pieces(t)
        with np.errstate(all="ignore"):
            change = 0.01 * np.abs(np.gradient(values, np.log(t), axis=1))
            scale = np.fmax(np.abs(values), np.minimum(change, np.abs(values).max(axis=1)[:, None]))
        return np.asarray(np.all((errors <= rtol * scale) & np.isfinite(errors), axis=0))

    def _reach(self, rtol: float) -> float:
        def holds_at(t: float) -> bool:
            return bool(self._holds(np.array([t, 1.01 * t]), rtol)[0])

        high = 1.0
        if self._starts_late():
            return 0.0
        while holds_at(high):
            high *= 4
            if high > _FAR:
                return math.inf
        while high > 1e-300:
            if holds_at(high / 4):
                t = np.geomspace(high / 64, high, 210)
                good = self._holds(t, rtol)
                if good[0]:
                    at = int(np.argmin(good)) if not good.all() else len(t) - 1
                    t = np.linspace(t[at - 1], t[at], 17)
                    return float(t[max(int(np.argmin(self._holds(t, rtol))) - 1, 0)])
            high /= 4
        return 0.0

    def plot(self, ax: Any = None, *, t_end: float | None = None, states: Any = None) -> "Figure":
        """Solid where within 1e-3, dotted past that, on axes that fit the good part."""
        valid, labels = self.valid_until(GOOD_ENOUGH), self._model.labels
        if t_end is None:
            t_end = min(1.5 * valid or 1.0, self._model.t_end or math.inf)
        t = np.linspace(0, 10.0 if t_end == math.inf else checks.positive("t_end", t_end), 301)
        t = np.union1d(t, np.linspace(0, min(valid, t[-1]), 51))
        values, errors = self.with_error(t)
        inside, outside = t <= valid, t >= valid
        near = inside | np.logical_and.accumulate(
            (errors < 0.2 * np.abs(values)).all(axis=0) | inside
        )
        figure, axes = plots.state_panels(
            labels, ax, self._title, indices_of(states, labels.states)
        )
        shared = plots.is_shared(list(axes.values()))
        for index, one in axes.items():
            label = plot_text(labels.states[index]) if shared else f"within {GOOD_ENOUGH:g}"
            one.plot(t[inside], values[index, inside], label=label, **plots.style(index))
            one.update_datalim(np.column_stack([t[near], values[index, near]]))
        for one in dict.fromkeys(axes.values()) if valid < t[-1] else ():
            one.margins(y=0.15)
            one.set_ylim(one.get_ylim())  # the diverging part must not set the scale
            one.axvspan(valid, t[-1], color="0.92", zorder=0, label="out of range")
        for index, one in axes.items():
            beyond = plots.drawable(values[index, outside])
            one.plot(t[outside], beyond, ":", color=plots.style(index)["color"])
        plots.legend(next(iter(axes.values())))
        return figure
