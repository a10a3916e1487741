"""Notice a pulse in t that is too brief for the steps, which then miscount it or miss it."""

import numpy as np

from fractb.checks import Array
from fractb.native.record import Indices
from fractb.solvers.collocation.edges import jumps_within
from fractb.solvers.fixed.stepping import Stepping
from fractb.solvers.problem import FunctionProblem

_BRIEF = 16  # steps, of which a pulse may be counted one more or one less
_BRIEF_AT_START = 2  # an input that ends is no pulse, unless the steps hardly see it
_MATTERS = 0.01  # of a state's size
_MOST_TRIED = 32
_BESIDE = 1e-3  # of a pulse's width: where f is taken, on each side of a jump
_SEARCHED = np.array([-2, -1, -1 / _BRIEF, 0, 1 / _BRIEF, 1, 2]) * _BRIEF  # steps from a rough one


def brief_pulse(stepping: Stepping, samples: Indices, values: Array) -> str | None:
    """The first such pulse, in words. values[:, k] is what was kept of samples[k]."""
    grid, problem, rhs, n = stepping.grid, stepping.equations, stepping.rhs, len(stepping.gain)
    if problem.autonomous:
        return None
    edges = np.unique([grid.start, *problem.breakpoints(), *_jumps_seen(stepping)])
    widths = np.diff(edges) / grid.h
    brief = np.flatnonzero(widths < np.where(edges[:-1] == grid.start, _BRIEF_AT_START, _BRIEF))
    for k in brief[:: len(brief) // _MOST_TRIED + 1]:
        start, end = edges[k : k + 2]
        before = np.searchsorted(samples, (start - grid.start) / grid.h, "right") - 1
        y, rhs.past[:, 0] = values[:n, before], values[n : n + len(rhs.past), before]
        shift = _BESIDE * (end - start)
        with np.errstate(all="ignore"):
            fall = rhs(end - shift, y, n) - rhs(min(end + shift, grid.end), y, n)
            rise = rhs(start + shift, y, n) - rhs(start - shift, y, n) if k else fall
            height = np.where(rise * fall > 0, np.minimum(abs(rise), abs(fall)), 0.0)
            miscount = stepping.gain * height * min(widths[k], 1) ** np.array(stepping.orders)
        if (harmed := miscount > _MATTERS * stepping.run.sizes).any():
            return (
                f"the right-hand side of {problem.labels.states[harmed.argmax()]} has a pulse at "
                f"t = {start:.6g} that lasts only {widths[k]:.2g} steps"
            )
    return None


def _jumps_seen(stepping: Stepping) -> list[float]:
    """Those of a Python function, around the two latest steps at which it was rough."""
    problem, grid, watch = stepping.equations, stepping.grid, stepping.run.watch
    if not isinstance(problem, FunctionProblem) or watch.step < 0:
        return []
    around = np.add.outer(np.unique([max(watch.step_before, 0), watch.step]), _SEARCHED)
    cuts = grid.start + grid.h * around.clip(_BESIDE, grid.steps - _BESIDE)
    wide = np.diff(cuts) > 0
    held = np.tile(watch.y, (wide.sum(), 1))
    return jumps_within(problem.rhs_lanes(), cuts[:, :-1][wide], cuts[:, 1:][wide], held)
