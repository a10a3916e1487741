"""Gillespie's method against the loop that one would write in NumPy."""

import numpy as np
from baselines import UMANA_START
from timing import Row, agree, once, race, versus

import fractb

# The changes of umana's eleven events.
SOURCES, TARGETS = [5, 0, 0, 1, 1, 2, 2, 2, 3, 4, 4], [0, 5, 1, 5, 2, 5, 3, 4, 5, 5, 0]
CHANGES = (np.eye(6)[TARGETS] - np.eye(6)[SOURCES])[:, :5]


def numpy_loop(end):
    rng, y, t, events = np.random.default_rng(0), np.array(UMANA_START), 0.0, 0
    while t < end:
        S, E, I, Id, R = y
        rates = np.array(
            [
                2000,
                0.02 * S,
                2 * (I + Id) * S,
                0.02 * E,
                0.05 * E,
                0.02 * I,
                1.8 * I,
                0.2 * I,
                0.385 * Id,
                0.02 * R,
                0.2 * R,
            ]
        )
        sums = np.cumsum(rates)
        t += rng.exponential(1 / sums[-1])
        y += CHANGES[np.searchsorted(sums, rng.random() * sums[-1])]
        events += 1
    return events, y


def stochastic(quick):
    end = 2 if quick else 20

    def simulate():
        return fractb.simulate(fractb.load("umana"), end, paths=20, seed=0, workers=1)

    seconds, (events, last) = once(lambda: numpy_loop(end))
    agree(simulate().mean[1, -1], last[1], 0.06)
    ours, theirs = race(simulate)[0] / simulate().stats["events"], seconds / events
    yield Row(
        "`ssa` is faster per event than a NumPy loop, `umana`, one core",
        theirs / ours,
        versus(ours, theirs),
        50,
    )
