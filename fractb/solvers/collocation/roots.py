"""States that sit at zero beneath a root or a power, as in y' = t^2 - √y.

There df/dy is infinite on one side and missing on the other, so Newton's method would jump to and
fro. For a state that is seen to lie so, f is continued along its tangent below a height that is
far within the tolerance. A state that then turns out to be truly negative gets its own f back.
"""

import math

from fractb.native.frame import evaluate_lanes
from fractb.native.jit import call, helper
from fractb.native.lanes import highest, larger
from fractb.solvers.collocation.state import Run, Stages

_NEAR = 1e4  # tolerances from zero; over so many, the shape of f stands out from its round-off
_LOW, _HIGH = 1, 3  # the lanes in which f is compared, beside that at zero
_CONCAVE = 0.95  # the most for the higher chord's slope over the lower's
_HEIGHT = 1e-3  # of the tolerance
_LINEAR = 0.1  # of a state: a root is too curved for a larger update to say how far off it is


@helper
def _probe_height(run: Run, i: int) -> float:
    """Where to look at f along a state that has come down to about zero; 0 for any other."""
    y, scale = run.coarse.y[i], run.tolerance.scale[i]
    near = y != 0 and -scale < y < _NEAR * larger(run.tolerance.atol[i], scale)
    return abs(y) + _NEAR * scale if near and not run.tolerance.rooted[i] else 0.0


@helper
def find_roots(run: Run) -> bool:
    """Mark the states near zero whose f falls from there like a root. False if f failed."""
    nodes, y, c, probed = run.nodes, run.coarse.y, run.fine.rule.nodes, 0.0
    for i in range(len(y)):
        height = _probe_height(run, i)
        nodes.y[i] = height * (c - c[0]) + (0.0 if height else y[i])
        probed += height
    if not probed:
        return True
    nodes.t = run.step.times[0] + 0.0 * c
    for k in range(len(nodes.past)):
        nodes.past[k] = nodes.past[k, 0]
    if not evaluate_lanes(nodes.frame, _HIGH + 1):
        return False
    for i in range(len(y)):
        f = nodes.f[i]
        low, high = (f[0] - f[_LOW]) / (c[_LOW] - c[0]), (f[0] - f[_HIGH]) / (c[_HIGH] - c[0])
        if _probe_height(run, i) and 0 < high < _CONCAVE * low:
            # It reaches zero in a finite time, so below atol nothing of its past is worth keeping.
            run.tolerance.rooted[i], run.tolerance.cap[i] = 1, math.inf
    if run.look_back:
        call(run.look_back, run, run.coarse)
    return True


@helper
def lift(run: Run, stages: Stages) -> bool:
    """Raise marked states to the height at which the tangent is taken. True if any was below."""
    highest_lift = 0.0
    for i in range(len(stages.y)):
        if run.tolerance.rooted[i]:
            lifted = larger(stages.Y[i], _HEIGHT * run.tolerance.scale[i] * stages.rule.live)
            run.newton.lifts[i], stages.Y[i] = lifted - stages.Y[i], lifted
            highest_lift = larger(highest_lift, highest(run.newton.lifts[i]))
    return highest_lift > 0


@helper
def roots_settled(run: Run, stages: Stages) -> bool:
    """Count the lifts into Newton's update. False if the update cannot yet be trusted."""
    settled, update, tolerance = True, run.step.residual, run.tolerance
    for i in range(len(stages.y)):
        if tolerance.rooted[i]:
            update[i] += run.newton.lifts[i]
            size = larger(abs(stages.Y[i]), _HEIGHT * tolerance.scale[i])
            if highest(abs(update[i]) / size) > _LINEAR:
                settled = False
            elif highest(-1.0 * stages.Y[i]) > tolerance.scale[i]:
                tolerance.rooted[i], settled = 0, False
    return settled
