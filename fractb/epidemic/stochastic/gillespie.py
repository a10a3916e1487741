"""Gillespie's direct method."""

import math
from typing import Any

from fractb.checks import Array
from fractb.epidemic.stochastic.status import DONE, OUTSIDE, PAUSED
from fractb.native.frame import STATE, evaluate
from fractb.native.jit import kernel
from fractb.native.linalg import copy


@kernel("the Gillespie method")
def gillespie(
    rates: Array,
    sources: Any,
    targets: Any,
    start: Array,
    t: Array,
    paths: Array,
    at: Any,
    clock: Array,
    sums: Array,
    rng: Any,
    events: int,
) -> int:
    """Do at most this many events. The state lives in the frame. An empty state loses no one."""
    n, flows = len(start), len(sources)
    y = rates[STATE : STATE + n]
    for _ in range(events):
        evaluate(rates)
        total = 0.0
        for j in range(flows):
            if sources[j] == OUTSIDE or y[sources[j]] > 0:
                rate = rates[STATE + n + j]
                if not 0 <= rate < math.inf:
                    return j
                total += rate
            sums[j] = total
        clock[0] += rng.standard_exponential() / total
        while at[1] < len(t) and not t[at[1]] >= clock[0]:
            for i in range(n):
                paths[at[0], i, at[1]] = y[i]
            at[1] += 1
        if at[1] == len(t):
            at[0], at[1], clock[0] = at[0] + 1, 0, 0.0
            if at[0] == len(paths):
                return DONE
            copy(y, start)
            continue
        threshold, chosen = rng.random() * total, 0
        for j in range(flows - 1):
            chosen += sums[j] <= threshold
        if sources[chosen] != OUTSIDE:
            y[sources[chosen]] -= 1
        if targets[chosen] != OUTSIDE:
            y[targets[chosen]] += 1
        at[2] += 1
    return PAUSED
