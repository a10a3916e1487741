"""What a truncated series leaves out, judged from further components of the series itself."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fractb.checks import Array
from fractb.report.progress import progress
from fractb.series.accuracy.values import LARGEST_LOG, Components, LatticeComponents, values_of
from fractb.series.engine import Engine

AHEAD = 10  # components that are always computed beyond those kept
CHEAP_WORK = 3e5  # about 0.1 s
_ENOUGH, _ENOUGH_NON_ZERO = 40, 6  # components in all, and further ones of each state
_LONGEST_GAP = 400  # components; a state with nothing in such a stretch has terminated


class Tail:
    """The components after the first `terms`, and a geometric bound on those after them.

    Args:
        cheaper: gives the engine to go on with, which may be one that computes values only.
    """

    def __init__(
        self, engine: Engine, terms: int, cheaper: Callable[[Engine], Engine] | None = None
    ) -> None:
        self.terms, self.engine = terms, engine
        with progress("range of the series", terms + AHEAD - len(engine.components)) as advance:
            while len(self.engine.components) < terms + AHEAD:
                self._advance(cheaper)
                advance()
        # Components can vanish for long stretches, as for y' = 1 + y^12 from 0, so look further
        # while that is cheap.
        rows, spent = self.engine.components, 0.0
        counts = np.sum([[bool(poly) for poly in row] for row in rows[terms:]], axis=0)
        while spent < CHEAP_WORK and len(rows) < 2 * terms + _LONGEST_GAP:
            if len(rows) >= _ENOUGH and counts.min() >= _ENOUGH_NON_ZERO:
                break
            spent += self._advance(cheaper)
            rows = self.engine.components
            counts += [bool(poly) for poly in rows[-1]]
        self.all = values_of(list(rows), self.engine.ring)

    def _advance(self, cheaper: Callable[[Engine], Engine] | None) -> float:
        """Compute one more component, and give the work that it took."""
        self.engine = cheaper(self.engine) if cheaper else self.engine
        before = self.engine.ring.work
        self.engine.advance()
        return self.engine.ring.work - before

    def with_next(self, count: int) -> Components | LatticeComponents:
        """The kept components, and enough more to give each state this many non-zero ones."""
        enough = (np.cumsum(self.all.present[self.terms :], axis=0) >= count).all(axis=1)
        end = self.terms + int(np.argmax(enough)) + 1 if enough.any() else None
        return values_of(self.all.rows[:end], self.all.ring)

    def _windows(self, state: int, end: int) -> tuple[Any, Any] | None:
        """Two runs of a state's non-zero components that cover the last half before end."""
        present = np.flatnonzero(self.all.present[1:end, state]) + 1
        if len(present) < 2 or present[-1] < end // 2:
            return None
        width = max(len(present) // 4, min(3, len(present) // 2))
        return present[-2 * width : -width], present[-width:]

    def _trend(self, sizes: Array, windows: tuple[Any, Any]) -> tuple[Array, Array]:
        """The ratio q of the envelope C q^n of sizes (components, times), and its last value."""
        early, late = windows
        logs = np.log(sizes + 1e-320)
        slope = (logs[late].max(axis=0) - logs[early].max(axis=0)) / (late[0] - early[0])
        for _ in range(2):  # with the trend taken out, each maximum is a crest, not an end
            peaks = [w[(logs[w] - np.outer(w, slope)).argmax(axis=0)] for w in windows]
            rise = np.diff(np.take_along_axis(logs, np.array(peaks), axis=0), axis=0)[0]
            apart = peaks[1] - peaks[0]
            slope = np.where(2 * apart >= late[0] - early[0], rise / apart, slope)
        last = (logs[late] + np.outer(late[-1] - late, slope)).max(axis=0)
        return np.exp(np.minimum(slope, 300)), np.exp(np.minimum(last, LARGEST_LOG)) * (
            sizes[late].max(axis=0) > 0
        )

    def error(self, t: Array) -> Array:
        """The truncation error, shaped (states, times); infinite where the series diverges."""
        values, sizes = self.all.rough(t)
        error = np.abs(values[self.terms :].sum(axis=0)) + 1e-12 * sizes[self.terms :].sum(axis=0)
        for state in range(len(error)):
            if windows := self._windows(state, len(values)):
                ratio, last = self._trend(np.abs(values[:, state]), windows)
                with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                    rest = np.where(ratio < 1, 2 * last * ratio / (1 - ratio), np.inf)
                error[state] += np.where(last > 1e-300, rest, 0)
        return np.asarray(error)

    def radius(self, linear: bool) -> float:
        """The time at which components stop shrinking.

        For an entire solution that time grows with the number of components. It is taken for
        one only if the equations are linear, since a weak nonlinearity looks the same at first.
        """
        count = self.all.shape[0]
        radius = self._turning_time(count)
        return math.inf if linear and radius > 1.3 * self._turning_time(count // 2) else radius

    def _turning_time(self, end: int) -> float:
        windows = [(s, w) for s in range(self.all.shape[1]) if (w := self._windows(s, end))]
        if not windows:
            return math.inf
        low, high = -float(LARGEST_LOG), float(LARGEST_LOG)
        for _ in range(6):
            logs = np.linspace(low, high, 17)
            sizes = np.abs(self.all.rough(np.exp(logs))[0])
            grows = np.zeros(len(logs), dtype=bool)
            for state, pair in windows:
                ratio, last = self._trend(sizes[:, state], pair)
                grows |= ((ratio >= 1) & (last > 1e-300)) | (
                    sizes[pair[1], state].max(axis=0) > 1e290
                )
            first = max(int(np.argmax(grows)), 1) if grows.any() else len(logs) - 1
            low, high = logs[first - 1], logs[first]
        return math.exp(high)

    def blows_up(self, radius: float) -> bool:
        """Late components of one sign put the nearest singularity on the real axis (Pringsheim)."""
        values = self.all.rough(np.array([radius]))[0][..., 0]
        for state in range(values.shape[1]):
            if windows := self._windows(state, len(values)):
                late = values[np.concatenate(windows), state]
                ratio, _ = self._trend(np.abs(values[:, state, None]), windows)
                if ratio[0] > 0.97 and len(late) >= 6 and abs(np.sign(late).sum()) == len(late):
                    return True
        return False
