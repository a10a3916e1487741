"""States that sit at zero beneath a root or a power, as in y' = t^2 - √y.

There df/dy is infinite on one side and missing on the other, so Newton's method would jump to and
fro. For a state that is seen to do that, f is continued along its tangent below a height that is
far within the tolerance. A state that then turns out to be truly negative gets its own f back.
"""

from fractb.native.jit import helper
from fractb.native.lanes import highest, larger, smaller
from fractb.solvers.collocation.state import Run, Stages

_HEIGHT = 1e-3  # of the tolerance
_LINEAR = 0.1  # of a state: a root is too curved for a larger update to say how far off it is


@helper
def suspect_roots(run: Run, stages: Stages) -> bool:
    """Mark the states that Newton's last update took across zero. True if any is new."""
    found, tolerance = False, run.tolerance
    for i in range(len(stages.y)):
        after, before = stages.Y[i], stages.Y[i] - run.step.residual[i]
        crossed = highest(-1.0 * smaller(after, before)) > 0 and highest(abs(after)) > 0
        if crossed and stages.y[i] > -tolerance.scale[i] and not tolerance.rooted[i]:
            tolerance.rooted[i], found = 1, True
    return found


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
