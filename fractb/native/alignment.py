"""Arrays that start on a cache line. A vector that straddles two costs double."""

import math

import numpy as np

from fractb.checks import Array
from fractb.native.record import address_of


def aligned_empty(*shape: int) -> Array:
    spare = np.empty(math.prod(shape) + 8)
    skip = -address_of(spare) % 64 // 8
    return spare[skip : skip + len(spare) - 8].reshape(shape)


def aligned(array: Array) -> Array:
    result = aligned_empty(*array.shape)
    result[...] = array
    return result
