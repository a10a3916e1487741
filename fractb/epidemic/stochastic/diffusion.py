"""Allen's SDE dX = Σ_j change_j (rate_j dt + sqrt(rate_j) dW_j), for stiff models too.

Euler–Maruyama needs steps below the fastest time scale, and clipping at zero biases it. Here a
step freezes each flow's rate per head at a predicted midpoint. The amounts that move then have
exactly known means and variances however stiff the model: those of competing exponential clocks.
They are drawn from a normal law, which is the SDE's, unless that could empty a state; then from a
beta law with the same mean and variance. So no state is negative and no total is lost.
"""

import math
from typing import Any

from fractb.checks import Array
from fractb.epidemic.stochastic.status import DONE, OUTSIDE, PAUSED
from fractb.native.frame import STATE, TIME, evaluate
from fractb.native.jit import helper, kernel
from fractb.native.linalg import copy, fill

_PASSES = 4  # how many states an individual can enter within one step


@helper
def _draw(rng: Any, mean: float, variance: float, low: float, high: float) -> float:
    """A number in [low, high] with this mean, and this variance if the bounds allow."""
    if not (variance > 0 and low < mean < high):
        return min(max(mean, low), high)
    deviation = math.sqrt(variance)
    if min(mean - low, high - mean) > 4.5 * deviation:
        return float(min(max(mean + deviation * rng.standard_normal(), low), high))
    reach = 1e3 * (deviation + variance / min(mean - low, high - mean))
    low, high = max(low, mean - reach), min(high, mean + reach)
    share = (mean - low) / (high - low)
    weight = (mean - low) * (high - mean) / variance - 1
    if weight > 1e-3:
        up, down = rng.standard_gamma(share * weight), rng.standard_gamma((1 - share) * weight)
        if up + down > 0:
            return float(low + (high - low) * up / (up + down))
    return high if rng.random() < share else low


@helper
def _set_hazards(
    rates: Array, sources: Any, t: float, y: Array, hazards: Array, leaving: Array
) -> int:
    """Each flow's rate per head, or for a source its rate, and each state's total."""
    n = len(y)
    rates[TIME] = t
    for i in range(n):
        rates[STATE + i], leaving[i] = max(y[i], 1e-30), 0.0
    evaluate(rates)
    for j in range(len(sources)):
        hazards[j] = rates[STATE + n + j]
        if not -1e-9 <= hazards[j] < math.inf:
            return j
        hazards[j] = max(hazards[j], 0.0)
        if sources[j] != OUTSIDE:
            hazards[j] /= rates[STATE + sources[j]]
            leaving[sources[j]] += hazards[j]
    return DONE


@helper
def _transport(
    sources: Any,
    targets: Any,
    hazards: Array,
    work: Array,
    y: Array,
    h: float,
    noise: float,
    rng: Any,
) -> None:
    """Move individuals for a time h: first those present, then in turns those who arrived."""
    leaving, pool, arrived, unassigned, chance = work[0], work[1], work[2], work[3], work[4]
    copy(pool, y)
    for turn in range(_PASSES):
        fill(arrived, 0.0)
        for i in range(len(y)):
            z = leaving[i] * h
            if turn < 2:  # the chance to leave within the step; arrivals have on average half of it
                gone = -math.expm1(-z)
                gone = gone if turn == 0 else 1 - gone / z if z > 1e-5 else z / 2
                chance[i] = gone / leaving[i] if z > 0 else 0.0
            unassigned[i] = 1.0
        for j in range(len(sources)):
            source, target = sources[j], targets[j]
            low = -math.inf if target == OUTSIDE else -y[target]
            if source == OUTSIDE:
                mean = hazards[j] * h * (turn == 0)
                amount = _draw(rng, mean, noise * mean, low, math.inf)
            else:
                part = hazards[j] * chance[source]
                share = min(part / unassigned[source], 1.0) if unassigned[source] > 0 else 0.0
                unassigned[source] -= part
                mean = pool[source] * share
                amount = _draw(rng, mean, noise * mean * (1 - share), low, y[source])
                pool[source] -= amount
                y[source] = max(y[source] - amount, 0.0)
            if target != OUTSIDE:
                y[target] = max(y[target] + amount, 0.0)
                arrived[target] += amount
        copy(pool, arrived)


@kernel("the stochastic differential equation")
def diffuse(
    rates: Array,
    sources: Any,
    targets: Any,
    start: Array,
    t: Array,
    paths: Array,
    at: Any,
    clock: Array,
    hazards: Array,
    work: Array,
    longest: float,
    noise: float,
    rng: Any,
    steps: int,
) -> int:
    """Do at most this many steps. work[-1] is the state; noise is 1, or 0 for the mean field."""
    y, middle = work[-1], work[-2]
    for _ in range(steps):
        remaining = t[at[1]] - clock[0]
        if remaining > 0:
            pieces = max(math.ceil(remaining / longest - 1e-6), 1)
            h = remaining / pieces
            copy(middle, y)
            for half in range(2):
                status = _set_hazards(
                    rates, sources, clock[0] + (0.25 + half / 4) * h, middle, hazards, work[0]
                )
                if status != DONE:
                    return int(status)
                _transport(
                    sources,
                    targets,
                    hazards,
                    work,
                    y if half else middle,
                    h / (2 - half),
                    noise * half,
                    rng,
                )
            clock[0] = t[at[1]] if pieces == 1 else clock[0] + h
            at[2] += 1
            continue
        for i in range(len(y)):
            paths[at[0], i, at[1]] = y[i]
        at[1] += 1
        if at[1] == len(t):
            at[0], at[1], clock[0] = at[0] + 1, 0, 0.0
            if at[0] == len(paths):
                return DONE
            copy(y, start)
    return PAUSED
