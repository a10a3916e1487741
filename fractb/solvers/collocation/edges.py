"""Find the times at which f jumps, by sampling it with y held. A Python function declares none."""

import numpy as np

from fractb.checks import Array
from fractb.model.tape.switches import roundest
from fractb.native.frame import LIVE, Function
from fractb.native.lanes import LANES
from fractb.solvers.status import EPS

_OUTLIER = 8.0  # times the typical departure from a straight line: more is no smooth curve's
_NOISE = 1e-11  # of f, below which a jump is left to the error control
_LEVEL = 0.1  # of a jump, by which f may change beside it; beside a pole it changes more
_MOST_SUSPECTS = 20_000
_FIRST_SAMPLES, _MOST_SAMPLES = 2**14, 2**19
_SAMPLES_IN_PULSE = 3


def _sample(f: Function, t: Array, y: Array) -> Array:
    """f at each row of times, with that row's y: shaped (rows, states, LANES)."""
    values = np.empty((len(t), len(f.y), LANES))
    times, states, outputs = f.t, f.y, f.f
    f.frame[LIVE], f.past[:] = LANES, f.past[:, :1]
    for row in range(len(t)):
        times[:], states[:] = t[row], y[row, :, None]
        f.run()
        values[row] = outputs
    return values


def jumps_within(f: Function, low: Array, high: Array, y: Array) -> list[float]:
    """The jumps of f(t, y[k]) between low[k] and high[k], for every k.

    Each interval is sampled evenly. A change between samples that stands out from the others is
    sampled in its turn, down to neighbouring floats.
    """
    found: set[float] = set()
    noise = None
    while 0 < len(low) <= _MOST_SUSPECTS or noise is None:
        # The last round takes neighbouring floats, with some on each side of the interval.
        spacing = np.maximum(np.spacing(np.maximum(abs(low), abs(high))), EPS**4 * (high - low))
        final = high - low <= (LANES - 4) * spacing
        t = np.linspace(low, high, LANES, axis=1)
        t[final] = low[final, None] + spacing[final, None] * np.arange(-2, LANES - 2)
        with np.errstate(all="ignore"):
            values = _sample(f, t, y)
            if noise is None:
                noise = _NOISE * np.where(np.isfinite(values), abs(values), 0).max(axis=(0, 2))
            changes = np.diff(values)
            excess = abs(changes - np.median(changes, axis=2, keepdims=True))
            suspect = excess > _OUTLIER * np.median(excess, axis=2, keepdims=True) + noise[:, None]
            beside = excess.sum(axis=2, keepdims=True) - excess
            suspect[final] &= (beside < _LEVEL * excess)[final]
        rows, gaps = np.nonzero(suspect.any(axis=1))
        low, high, done = t[rows, gaps], t[rows, gaps + 1], final[rows]
        found.update(map(roundest, low[done], high[done]))
        low, high, y = low[~done], high[~done], y[rows[~done]]
    return sorted(found)
