"""differintegral for samples: the exact operator on a piecewise polynomial through them.

Each interval has the polynomial through its nearest samples, so a bad sample spoils no distant
piece. For a derivative of order above 1 the samples are first differentiated, to leave an order
below 1, where only the continuity of the pieces matters.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import rgamma

from fractb.calculus.convolution import fractional_integral
from fractb.checks import Array

DEGREE = 5  # the error of order a falls like h^(6 - a)
_CROWDED = 0.3  # of the mean gap between samples
_ROUNDING = 32 * 2.0**-52  # of the largest sample, after an interpolation


def of_samples(f: Array, order: float, t: Array, caputo: bool, degree: int = DEGREE) -> Array:
    h, whole = np.diff(t), math.ceil(order)
    if order == 0:
        return f.copy()
    knots = _knots(t, f, degree) if order > 1 else np.arange(len(t))
    pieces, starts = _interpolated(t, f, degree, knots), [f[0]]
    if order < 0:
        for _ in range(-whole):
            pieces = _integrated(pieces, h)
    else:
        for _ in range(whole - 1):
            slopes = _at_samples(_differentiated(pieces, h))
            pieces = _interpolated(t, slopes, degree, knots)
            starts.append(slopes[0])
        pieces = _differentiated(pieces, h)
    if order == whole:
        return _at_samples(pieces)
    values = fractional_integral(t, pieces, whole - order)
    if order > 0 and not caputo:
        values += _from_start(starts, order, t - t[0], np.abs(f[: degree + 1]).max(), h[0])
    return values


def _from_start(starts: list[float], order: float, t: Array, size: float, h: float) -> Array:
    """Σ f^(j)(0) t^(j-a)/Γ(j + 1 - a), by which Riemann–Liouville exceeds Caputo."""
    total = np.zeros(len(t))
    for j, start in reversed(list(enumerate(starts))):
        factor = start * rgamma(j + 1 - order)
        total[1:] += factor * t[1:] ** (j - order)
        if abs(start) * h**j > (
            DEGREE**2 * _ROUNDING * size if j else 0
        ):  # a slope may be round-off alone
            total[0] = math.copysign(math.inf, factor)
    return total


def _knots(t: Array, f: Array, degree: int) -> NDArray[np.intp]:
    """The samples to interpolate: all but the crowded ones that the others give to round-off.

    Those hold no information, and a second derivative would divide their rounding by a tiny gap.
    """
    gap = _CROWDED * (t[-1] - t[0]) / len(t)
    kept = np.ones(len(t), dtype=bool)
    latest = 0
    for i in (np.flatnonzero(np.diff(t[:-1]) < gap) + 1).tolist():
        latest = i - 1 if kept[i - 1] else latest
        kept[i] = t[i] - t[latest] >= gap
    kept[1:-1] &= t[-1] - t[1:-1] >= gap
    if degree < kept.sum() < len(t):
        fitted = _interpolated(t, f, degree, np.flatnonzero(kept))[0]
        kept[:-1] |= np.abs(fitted - f[:-1]) > _ROUNDING * np.abs(f).max()
    return np.flatnonzero(kept) if kept.sum() > degree else np.arange(len(t))


def _interpolated(t: Array, f: Array, degree: int, knots: NDArray[np.intp]) -> Array:
    """pieces[j, i] is the coefficient of c^j on interval i, where c runs from 0 to 1."""
    degree, x, unit = min(degree, len(knots) - 1), t[knots], len(t) / (t[-1] - t[0])
    latest = np.repeat(np.arange(len(knots) - 1), np.diff(knots))  # the knot before each interval
    first = np.clip(latest - (degree - 1) // 2, 0, len(knots) - 1 - degree)
    differences = [f[knots]]
    for j in range(1, degree + 1):
        differences.append(np.diff(differences[-1]) / (unit * (x[j:] - x[:-j])))
    pieces, h = np.zeros((degree + 1, len(t) - 1)), unit * np.diff(t)
    for j in range(degree, -1, -1):  # Horner's rule on Newton's form
        offset = unit * (t[:-1] - x[j:][first])
        for power in range(degree - j, -1, -1):
            pieces[power] *= offset
            pieces[power] += h * pieces[power - 1] if power else differences[j][first]
    return pieces


def _differentiated(pieces: Array, h: Array) -> Array:
    """In place, since new memory would cost more than the arithmetic."""
    pieces[1:] *= np.arange(1, len(pieces))[:, None]
    pieces[1:] /= h
    return pieces[1:]


def _integrated(pieces: Array, h: Array) -> Array:
    higher = pieces * h / np.arange(1, len(pieces) + 1)[:, None]
    return np.vstack([np.r_[0, np.cumsum(higher.sum(axis=0))[:-1]], higher])


def _at_samples(pieces: Array) -> Array:
    """The mean of the two pieces that meet at each sample."""
    left, right = pieces[0], pieces.sum(axis=0)
    return np.r_[left[0], (left[1:] + right[:-1]) / 2, right[-1]]
