"""I^b of a piecewise polynomial q at the ends of its pieces, for 0 < b < 1, in linear time.

The latest piece is integrated exactly. For the earlier ones the kernel is a sum of exponentials
(see exponentials.py), and each has a running sum. Over a piece of length h, with z = rate h,

    sum <- exp(-z) sum + h Σ_j q_j M_j(z),    M_j(z) = ∫ exp(-z (1 - c)) c^j dc over 0 < c < 1.

By parts, z M_j = 1 - j M_(j-1), and z M_0 = 1 - exp(-z).
"""

import math

import numpy as np
from scipy.special import factorial, rgamma

from fractb.calculus.exponentials import FORGOTTEN, LUMPED, RATES, kernel_weights
from fractb.checks import Array
from fractb.native.jit import inlined, kernel
from fractb.native.linalg import add_scaled, dot
from fractb.native.record import Matrix, Record, Vector

_TERMS = 16  # of the Taylor series of M_j, which is at round-off for z < 1
_SAME_LENGTH = 1e-11  # a relative change of h that is only the rounding of an even grid


class _Memory(Record):
    rates: Vector
    weights: Vector
    sums: Vector
    z: Vector
    moments: Matrix  # (powers, rates) M_j(z)
    series: Vector  # the Taylor coefficients of the last M_j, highest first


def fractional_integral(t: Array, pieces: Array, b: float) -> Array:
    """pieces[j, i] is the coefficient of c^j from t[i] to t[i + 1], where c runs from 0 to 1."""
    span, j, p = t[-1] - t[0], np.arange(len(pieces)), np.arange(_TERMS)[::-1]
    h = np.diff(t) / span
    rates = RATES[: max(np.searchsorted(RATES, FORGOTTEN / h.min()), LUMPED)]
    weights, sums, z = np.zeros((3, len(rates)))
    memory = _Memory(
        rates=rates,
        weights=weights,
        sums=sums,
        z=z,
        moments=np.empty((len(pieces), len(rates))),
        series=(-1.0) ** p * factorial(j[-1]) / factorial(j[-1] + p + 1),
    )
    values = np.r_[0, h**b * (factorial(j) * rgamma(j + 1 + b) @ pieces)]
    _add_history(memory, b, h, pieces, values[1:])
    return np.asarray(values * span**b)


@kernel("the integral of samples")
def _add_history(memory: _Memory, b: float, h: Array, pieces: Array, values: Array) -> None:
    rates, sums, z, moments = memory.rates, memory.sums, memory.z, memory.moments
    constant = kernel_weights(b, rates, memory.weights, 0, len(rates))
    integral = length = 0.0  # the sum for the rate 0, and the h that the moments are for
    slow = felt = 0
    for i in range(len(h)):
        # A sum matters while it outlasts this piece, or the next.
        shortest = min(h[i], h[min(i + 1, len(h) - 1)])
        before, felt = felt, _count_below(rates, FORGOTTEN / shortest, felt)
        if felt > before or abs(h[i] - length) > _SAME_LENGTH * length:
            length, slow = h[i], _count_below(rates, 1 / h[i], slow)
            _set_moments(memory, length, slow, felt)
        for k in range(felt):
            sums[k] -= z[k] * moments[0, k] * sums[k]
        values[i] += constant * integral + dot(memory.weights[:felt], sums[:felt])
        for j in range(len(pieces)):
            add_scaled(sums, h[i] * pieces[j, i], moments[j, :felt])
            integral += h[i] * pieces[j, i] / (j + 1)


@inlined
def _count_below(rates: Array, bound: float, guess: int) -> int:
    count = guess
    while count < len(rates) and rates[count] < bound:
        count += 1
    while count > 0 and rates[count - 1] >= bound:
        count -= 1
    return count


@inlined
def _set_moments(memory: _Memory, h: float, slow: int, felt: int) -> None:
    """The recurrence is stable downwards for the slow rates, with z < 1, and upwards for others."""
    z, moments, last = memory.z, memory.moments, len(memory.moments) - 1
    for k in range(felt):
        z[k] = memory.rates[k] * h
    for k in range(slow):
        moment = 0.0
        for p in range(_TERMS):
            moment = moment * z[k] + memory.series[p]
        moments[last, k] = moment
    for j in range(last, 0, -1):
        lower, upper, inverse = moments[j - 1], moments[j], 1 / j
        for k in range(slow):
            lower[k] = (1 - z[k] * upper[k]) * inverse
    for k in range(slow, felt):
        inverse = 1 / z[k]
        moments[0, k] = moment = (1 - math.exp(-min(z[k], 2 * FORGOTTEN))) * inverse
        for j in range(1, last + 1):
            moments[j, k] = moment = (1 - j * moment) * inverse
