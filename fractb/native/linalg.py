"""Aligned arrays, and the sums over vectors for which calling BLAS would cost more."""

import math

import numpy as np

from fractb.checks import Array
from fractb.native.jit import inlined
from fractb.native.record import address_of


def aligned_empty(*shape: int) -> Array:
    """An array that starts on a cache line. A vector that straddles two costs double."""
    spare = np.empty(math.prod(shape) + 8)
    skip = -address_of(spare) % 64 // 8
    return spare[skip : skip + len(spare) - 8].reshape(shape)


def aligned(array: Array) -> Array:
    result = aligned_empty(*array.shape)
    result[...] = array
    return result


@inlined
def add_scaled(target: Array, factor: float, source: Array) -> None:
    for k in range(len(source)):
        target[k] += factor * source[k]


@inlined
def dot(a: Array, b: Array) -> float:
    """Four partial sums overlap in the processor. Fast-math would not give repeatable bits."""
    p = q = r = s = 0.0
    whole = len(a) & ~3
    for k in range(0, whole, 4):
        p, q = p + a[k] * b[k], q + a[k + 1] * b[k + 1]
        r, s = r + a[k + 2] * b[k + 2], s + a[k + 3] * b[k + 3]
    for k in range(whole, len(a)):
        p += a[k] * b[k]
    return (p + q) + (r + s)
