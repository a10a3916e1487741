"""Polynomial pieces of a function that is known only by its values, and how well they fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from fractb.checks import Array
from fractb.errors import ModelError

Curve: TypeAlias = Callable[[Array], Array]

EPS = 2.0**-52
NARROWEST = 2.0**-46  # a piece's width over its place, at which its points are barely distinct
# These many terms fit any power of t on [x, 2x] to round-off, with _TAIL of them to spare.
TERMS, _TAIL = 26, 4
_POINTS = -np.cos(np.pi * np.arange(TERMS) / (TERMS - 1))
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, TERMS - 1))
_WITNESSES = 8192  # a pulse much narrower than the span over this may go unseen
_MOST_PIECES = 6000  # beside those between known jumps: a few seconds' work
_SMALLEST = 1e-290  # of a time or a value: subnormal numbers begin a little below
_DIVERGENT_BY = 1e-30  # of the first time: by then an integral's pieces should be shrinking

# Noise is what a 6th difference leaves of values so close together that f is smooth among them.
# It is probed at three places in a piece, since one may straddle a jump.
_PROBE_PLACES = np.array([0.31, 0.53, 0.79])
_PROBE_STEPS = 3e-8**0.5 * np.arange(10)  # irrational, or round widths would round no time
_DIFFERENCE_GAIN = 924**0.5  # the 6th difference of independent errors of size 1
# On a piece of this share of the span, what seems noise of this share of f may be fast waves.
_WIDE, _LOUD = 1e-3, 1e-6


class Piece(NamedTuple):
    """A Chebyshev series on [left, right], whose terms are known to within `level`."""

    left: float
    right: float
    coefficients: Array
    level: float
    resolved: bool


def noise(curve: Curve, places: Array, width: Array | float) -> tuple[Array, Array]:
    """The rounding error in the values near each place, and the part that eps explains."""
    times = places[:, None] + np.multiply.outer(width, _PROBE_STEPS)
    values = curve(times.ravel()).reshape(times.shape)
    slopes = np.ptp(values, axis=1) / (np.ptp(times, axis=1) + _SMALLEST)
    measured = np.abs(np.diff(values, 6)).max(axis=1) / _DIFFERENCE_GAIN
    return measured, EPS * (np.abs(values[:, 0]) + places * slopes)


@dataclass
class Sampled:
    """A function on (0, end], with values at many times as witnesses to what a fit leaves out."""

    curve: Curve
    end: float
    breaks: Sequence[float] = ()

    def __post_init__(self) -> None:
        k = np.arange(_WITNESSES)
        scattered = (k + 0.1 + 0.8 * (k * k * 0.6180339887 % 1)) / _WITNESSES  # no aliasing
        between = [(a + b) / 2 for a, b in pairwise([0, *self.breaks, self.end])]
        self._times = np.sort(np.r_[self.end * scattered, between])
        self._values = self(self._times)
        self._peaks = np.maximum.accumulate(np.abs(np.r_[0, self._values]))
        self._variation = np.ptp(self._values)
        self.mean_size = float(np.abs(self._values).mean())

    def __call__(self, t: Array) -> Array:
        values = self.curve(t)
        if not np.isfinite(values).all():
            raise ModelError(
                f"f is not a finite real number at t = {t[~np.isfinite(values)].min():.6g}; it "
                "must be, from just after 0 to the last t"
            )
        return values

    def fit(self, left: float, right: float) -> Piece:
        width = right - left
        times = left + width * (_POINTS + 1) / 2
        # Just inside the ends, where f may jump or be infinite.
        times[0], times[-1] = max(left * (1 + EPS), EPS * width / 16), right * (1 - EPS)
        values = self(times)
        middle = values[TERMS // 2]
        coefficients = _TO_COEFFICIENTS @ (values - middle)
        coefficients[0] += middle
        level = float(np.abs(coefficients[-_TAIL:]).max())
        rounding = float(np.median(noise(self, left + width * _PROBE_PLACES, width)[0]))
        inside = slice(*np.searchsorted(self._times, [times[0], times[-1]]))
        # What has died away beside its own past need not be followed to every digit.
        size = max(np.abs(values).max(), EPS * self._peaks[inside.start])
        if width > _WIDE * self.end and rounding > _LOUD * self._peaks[-1]:
            rounding = 0.0
        allowed = 2 * max(rounding, EPS * size, _SMALLEST)
        if level > allowed:
            if left == 0:  # the first point overstates an integrable infinity
                level = min(level, 100 * np.abs(values[1:]).max())
            return Piece(left, right, coefficients, level, False)
        fitted = chebyshev.chebval(2 * (self._times[inside] - left) / width - 1, coefficients)
        missed = float(np.abs(fitted - self._values[inside]).max(initial=0))
        if missed > TERMS * allowed:
            return Piece(left, right, coefficients, missed, False)
        # Changes below one rounding show no noise, unless there are none at all.
        unseen = min(EPS * size, self._variation) / 8
        return Piece(left, right, coefficients, max(level, rounding / 3, unseen), True)

    def cover(self, first: float) -> list[Piece]:
        """Pieces from 0 to the end, in order. `first` is the earliest time of interest.

        They are halved until they fit. The one at 0 may never, and is left once its share of the
        integral up to `first` is round-off.
        """
        waiting, done = list(pairwise([0.0, *self.breaks, self.end])), list[Piece]()
        masses: list[float] = []  # of the pieces before `first`
        while waiting:
            left, right = waiting.pop()
            piece = self.fit(left, right)
            slight = left == 0 and piece.level * right < EPS * sum(masses)
            narrow = right - left < max(NARROWEST * right, _SMALLEST)
            if not (
                piece.resolved or slight or narrow or len(done) > _MOST_PIECES + len(self.breaks)
            ):
                waiting += [(left, (left + right) / 2), ((left + right) / 2, right)]
                continue
            done.append(piece)
            if left > 0 and right <= first:
                masses.append(abs(piece.coefficients[0]) * (right - left))
                if right < _DIVERGENT_BY * first and masses[-1] >= 0.999 * max(masses) > 0:
                    raise ModelError("f grows too fast at 0 to be integrated from there")
        return done[::-1]
