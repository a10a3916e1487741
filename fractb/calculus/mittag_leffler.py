"""The Mittag-Leffler function E_{a,b}(z) = Σ z^k/Γ(ak + b).

pymittagleffler inverts its Laplace transform on a contour (Garrappa, 2015), to an absolute error
near 1e-15. That leaves few digits of a small value (large b; large z; small z at b = 0), and its
version 0.3 is three times too large at a = 3, b = 1. So the power series and the expansion at
infinity take the points at which their own error bounds are at round-off, and the contour the rest.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pymittagleffler
from numpy.typing import NDArray
from scipy.special import gammaln, rgamma

import fractb.checks as checks
from fractb.checks import Array
from fractb.errors import ModelError, shown, warn

Complex: TypeAlias = NDArray[np.complex128]
Estimate: TypeAlias = tuple[Complex, Array]  # values, and bounds on their errors

_EPS = 2.0**-52
_SETTLED = 5e-14  # a relative error at which no other way is tried
_DOUBTFUL = 1e-9  # ... and one that gets a warning
_TERMS, _MOST_TERMS = 100, 50_000
_CONTOUR_BETAS = -1.5, 4.0  # outside these the contour loses digits
_CONTOUR_ERROR = 2e-15
_RELAXED = 1e3  # the -z up to which that error is checked against mpmath
_LARGEST_GAMMA = 170  # of an argument whose Γ is a float
_LARGEST_ALPHA = 100
_BLOCK = 2**16  # terms in memory at once


def mittag_leffler(z: Any, alpha: float, beta: float = 1) -> Any:
    """E_{alpha,beta}(z) = Σ z^k/Γ(alpha k + beta), to about 12 digits.

    y(t) = E_a(k t^a) solves D^a y = k y with y(0) = 1.

    Args:
        z: a number or an array, real or complex. The result has its shape, and is real if it is.
        alpha: a positive number.

    Example:
        >>> round(mittag_leffler(-1, 0.5), 8)  # e erfc(1)
        0.42758358
    """
    a, b = checks.positive("alpha", alpha), checks.finite("beta", beta)
    if a > _LARGEST_ALPHA or abs(b) > _LARGEST_GAMMA:
        raise ModelError(
            f"mittag_leffler takes alpha up to {_LARGEST_ALPHA} and |beta| up to "
            f"{_LARGEST_GAMMA}; got {a:g} and {b:g}"
        )
    try:
        if z is None:
            raise TypeError
        points = np.asarray(z, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"z must be a number or an array of numbers; got {shown(z)}") from None
    with np.errstate(all="ignore"):
        values = _values(points.ravel(), a, b).reshape(points.shape)
    result = values if np.iscomplexobj(z) else values.real.copy()
    return result if result.ndim else result.item()


def _values(z: Complex, a: float, b: float) -> Complex:
    values, errors = np.full(len(z), np.nan, dtype=complex), np.full(len(z), np.inf)

    def improve(way: Callable[[Complex], Estimate], terms: int, where: Any = True) -> None:
        left = np.flatnonzero(np.isfinite(z) & ~(errors <= _SETTLED * np.abs(values)) & where)
        size = max(_BLOCK // terms, 1)
        for start in range(0, len(left), size):
            block = left[start : start + size]
            value, error = way(z[block])
            better = error < errors[block]
            values[block[better]], errors[block[better]] = value[better], error[better]

    radius = np.abs(z) ** (1 / a)  # the terms of both series turn at ak + b = radius
    shift = _shift(a, b)
    contour = partial(_on_contour, a=a, b=b, shift=shift)
    # For a relaxation, the commonest use, the contour is the quickest way, and mostly suffices.
    relaxing = (a < 1 and not shift) & (z.imag == 0) & (z.real < 0) & (z.real > -_RELAXED)
    improve(contour, 1, relaxing)
    improve(partial(_power_series, a=a, b=b, terms=_TERMS), _TERMS, radius < _TERMS * a + b)
    improve(partial(_at_infinity, a=a, b=b), _TERMS, radius > 1)
    if not (a.is_integer() and b.is_integer()):  # there the expansion at infinity is exact
        improve(contour, abs(shift) + 1, ~relaxing)
    if shift:
        improve(partial(_power_series, a=a, b=b, terms=_MOST_TERMS), _MOST_TERMS, radius < 2 * b)
        # Near a zero of the function, digits count from the size of its first terms.
        scale = np.maximum(np.abs(values), abs(rgamma(b)) / (1 + np.abs(z)))
        if (doubtful := np.isfinite(z) & (errors > _DOUBTFUL * scale)).any():
            warn(f"mittag_leffler({z[doubtful][0]:.6g}, {a:g}, {b:g}) may have few correct digits")
    values[z == np.inf] = np.inf
    values[z == -np.inf] = 0 if a < 2 else np.nan
    return values


def _terms(z: Complex, coefficients: Array) -> Complex:
    """coefficients[k] z^k, shaped (points, terms)."""
    powers = np.vander(z, len(coefficients), increasing=True)
    return np.where(coefficients == 0, 0, powers * coefficients)


def _power_series(z: Complex, a: float, b: float, terms: int) -> Estimate:
    arguments = a * np.arange(max(2, min(terms, int((_LARGEST_GAMMA - b) / a)))) + b
    parts = _terms(z, rgamma(arguments))
    sizes = np.abs(parts)
    # Past the pole at 0, Γ is log-convex: the ratio of the last two terms bounds all later ones.
    ratio = np.abs(z) * np.exp(gammaln(arguments[-2]) - gammaln(arguments[-1]))
    tail = np.where((ratio < 1) & (arguments[-2] > 0), sizes[:, -1] / (1 - ratio), np.inf)
    return parts.sum(axis=1), tail + _EPS * sizes.sum(axis=1)


def _at_infinity(z: Complex, a: float, b: float) -> Estimate:
    """Σ s^(1-b) exp(s)/a over the roots of s^a = z, less Σ z^-k/Γ(b - ak) to its smallest term."""
    k = np.arange(1, max(2, min(max(_TERMS, b if a >= 1 else 0), (_LARGEST_GAMMA + b) / a)))
    arguments = b - a * k
    parts = -_terms(1 / z, rgamma(arguments)) / z[:, None]
    truncation = np.zeros(len(z))
    if not (a.is_integer() and b.is_integer()):
        # By reflection |1/Γ(x)| <= Γ(1 - x), which does not vanish at the poles as a term does.
        bounds = np.where(arguments < 0.5, gammaln(1 - arguments), -gammaln(arguments))
        bounds = bounds - np.log(np.abs(z))[:, None] * k
        parts[k > k[bounds.argmin(axis=1), None]] = 0
        truncation = np.exp(bounds.min(axis=1))
    turns = np.arange(-math.ceil(a / 2), math.ceil(a / 2) + 1)
    angles = (np.angle(z)[:, None] + 2 * np.pi * turns) / a
    radius = np.abs(z)[:, None] ** (1 / a)
    s = radius * _direction(angles)
    logarithm = s + (1 - b) * np.log(np.abs(z))[:, None] / a - math.log(a)
    vanishing = (angles <= -np.pi) | (angles > np.pi) | (np.isinf(radius) & (s.real < 0))
    phases = np.where(np.isinf(radius), 1, np.exp(1j * s.imag)) * np.exp(1j * (1 - b) * angles)
    exponents = np.where(vanishing, -np.inf, np.where(np.isinf(radius), np.inf, logarithm.real))
    residues = np.exp(exponents) * phases
    values = parts.sum(axis=1) + residues.sum(axis=1)
    sizes = np.abs(parts).sum(axis=1) + np.abs(residues).sum(axis=1)
    overflow = np.isinf(np.exp(exponents.max(axis=1)))
    leading = phases[np.arange(len(z)), exponents.argmax(axis=1)]
    values[overflow] = np.copysign(np.inf, leading.real[overflow])
    return values, np.where(overflow, 0, truncation + _EPS * sizes)


def _direction(angles: Array) -> Complex:
    """exp(i angles), exact on the axes, so that a long oscillation neither grows nor decays."""
    cosine, sine = np.cos(angles), np.sin(angles)
    return np.asarray(cosine * (np.abs(cosine) > _EPS) + 1j * sine * (np.abs(sine) > _EPS))


def _shift(a: float, b: float) -> int:
    """The m that brings b + ma to where the contour is accurate."""
    low, high = _CONTOUR_BETAS
    steps = math.ceil((low - b) / a) if b < low else min(math.floor((high - b) / a), 0)
    return max(-_MOST_TERMS, min(steps, _MOST_TERMS))


def _on_contour(z: Complex, a: float, b: float, shift: int) -> Estimate:
    """E_{a,b}(z) = z^m E_{a,b+ma}(z) + the first m terms of the series, for m of either sign."""
    shifted = pymittagleffler.mittag_leffler(z, a, b + shift * a)
    if shift >= 0:
        parts = _terms(z, rgamma(b + a * np.arange(shift)))
    else:
        parts = -_terms(1 / z, rgamma(b - a * np.arange(1, 1 - shift))) / z[:, None]
    power = z ** float(shift)
    error = _CONTOUR_ERROR * np.abs(power) * np.maximum(np.abs(shifted), 1 / (1 + np.abs(z)))
    return power * shifted + parts.sum(axis=1), error + _EPS * np.abs(parts).sum(axis=1)
