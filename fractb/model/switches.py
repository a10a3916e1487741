"""Find the times at which a tape jumps or has a kink."""

from collections.abc import Mapping

import numpy as np

from fractb.checks import Array
from fractb.model.tape import ON_TIME, SWITCHES, VARYING, Tape

_SAMPLES = 2**14


def switch_times(tape: Tape, parameters: Mapping[str, float], end: float) -> list[float]:
    """The times in (0, end) at which a step, sign, abs, min or max of t alone switches.

    Each switch is scanned for sign changes, which are then bisected to adjacent floats. Inner
    switches come first and add their times to the scan, so step(w - abs(t - c)) is found however
    narrow. The times of switches that depend on states are left to the solver.
    """
    if tape.autonomous:
        return []
    found: set[float] = set()
    for node, bits in zip(tape.nodes, tape.depends, strict=True):
        if node.op in SWITCHES and bits & VARYING == ON_TIME:
            scan = np.r_[
                np.linspace(0, end, _SAMPLES + 1), end * np.logspace(-12, 0, 1024), list(found)
            ]
            found.update(_roots(tape.select(node.args), parameters, np.unique(scan)))
    return sorted(t for t in found if 1e-200 * end < t < end)


def _roots(arguments: Tape, parameters: Mapping[str, float], scan: Array) -> list[float]:
    def side(t: Array) -> Array:
        values = arguments.evaluate(parameters, t)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.sign(values[0] - values[1] if len(values) == 2 else values[0]))

    sides = side(scan)
    changes = np.flatnonzero(sides[:-1] != sides[1:])
    left_side = sides[changes]
    # Non-negative floats are ordered as their bits are, so 64 halvings reach neighbours.
    low, high = scan[changes].view(np.int64), scan[changes + 1].view(np.int64)
    while (high - low > 1).any():
        middle = low + (high - low) // 2
        stays = side(middle.view(np.float64)) == left_side
        low, high = np.where(stays, middle, low), np.where(stays, high, middle)
    return [
        roundest(a, b) for a, b in zip(low.view(np.float64), high.view(np.float64), strict=True)
    ]


def roundest(low: float, high: float) -> float:
    """The float with the shortest decimal within an ulp or two of this pair: 5.0, not 4.999..."""
    nearby = (low, high, np.nextafter(low, -np.inf), np.nextafter(high, np.inf))
    return min(map(float, nearby), key=lambda t: len(repr(t)))
