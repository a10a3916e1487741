"""f at times that floats cannot hold: just after an edge, steps are shorter than their spacing."""

from fractb.native.frame import evaluate_lanes
from fractb.native.jit import routine
from fractb.native.lanes import highest, larger, log, where
from fractb.solvers.collocation.state import Run, Stages
from fractb.solvers.status import DONE, EPS, RAISED

_POWER_LIKE = 1e-3  # a smaller change of f from one float to the next may be round-off


@routine("collocation's forcing")
def between_floats(run: Run, stages: Stages) -> int:
    """Move F from the rounded times to the true ones, by way of f at the neighbouring floats.

    With s the time since the edge, f is taken to go like s^p between the two, as roots and poles
    do. If it plainly does so, that also carries it in from the nearest time that is safe to use.
    """
    step, origin, live, F = run.step, run.clock.origin, stages.rule.live, stages.F
    s, held = step.times - origin, abs(step.times - (origin + step.since))  # off either edge
    onward = where(step.times - (origin + step.since), 1.0, step.since - s)
    run.nodes.t = step.times + where(onward, EPS, -EPS) * abs(step.times)
    if not evaluate_lanes(run.nodes.frame, stages.rule.size):
        return RAISED
    apart = (run.nodes.t - origin) / s
    share = log(step.since / s) / log(apart)  # of the way to the neighbour; negative if inward
    for i in range(len(F)):
        ratio = run.nodes.f[i] / F[i]
        plain = where(ratio, abs(ratio - 1) - _POWER_LIKE, 0.0)
        inward = where(-1.0 * share, where(held, live * plain, 0.0), 0.0)
        run.clock.pole |= highest(inward * (1 - ratio)) > 0
        carried = F[i] * larger(ratio, 1 / apart) ** share  # no pole is worse than 1/s
        between = where(ratio, F[i] * ratio**share, F[i] + share * (run.nodes.f[i] - F[i]))
        F[i] = where(inward, carried, where(where(held, 0.0, live * share), between, F[i]))
    return DONE
