"""The right-hand side and its Jacobian, as kernels see them."""

import math

from fractb.checks import Array
from fractb.native.frame import STATE, TIME, evaluate
from fractb.native.jit import helper, kernel

# How a kernel's run or one of its steps ended.
DONE, PAUSED, RAISED, NOT_FINITE, NOT_CONVERGED, STALLED = range(6)
EPS = 2.0**-52


@helper
def jacobian(rhs: Array, exact: Array, matrix: Array) -> bool:
    """Fill matrix with df/dy at the (t, y) in the frame rhs, whose outputs must be current.

    `exact` is the Jacobian's frame, or empty for finite differences. An infinite slope, as of
    sqrt(y) at 0, counts as zero: Newton's method is then slower there, but not stuck.
    """
    n = len(matrix)
    out = STATE + n
    if len(exact):
        for k in range(TIME, out):
            exact[k] = rhs[k]
        if not evaluate(exact):
            return False
        for i in range(n):
            for j in range(n):
                slope = exact[out + i * n + j]
                matrix[i, j] = slope if math.isfinite(slope) else 0.0
        return True
    largest = 0.0
    for i in range(n):
        largest = max(largest, abs(rhs[STATE + i]))
        for j in range(n):
            matrix[i, j] = rhs[out + i]
    for j in range(n):
        y = rhs[STATE + j]
        size = max(abs(y), 1e-4 * largest) if largest > 1e-200 else 1.0
        rhs[STATE + j] = y + 2e-8 * (size if y >= 0 else -size)
        if not evaluate(rhs):
            return False
        for i in range(n):
            slope = (rhs[out + i] - matrix[i, j]) / (rhs[STATE + j] - y)
            matrix[i, j] = slope if math.isfinite(slope) else 0.0
        rhs[STATE + j] = y
    return True


@kernel()
def spectral_radii(rhs: Array, t: Array, y: Array, gain: Array, work: Array, radii: Array) -> bool:
    """Estimate the spectral radius of diag(gain) df/dy at each (t[k], y[k]), in O(states).

    This is the power method with differences of f for the products. A complex pair makes the
    growth per product swing, so the last two are averaged.
    """
    n = len(gain)
    out = STATE + n
    f, size, direction = work[0], work[1], work[2]
    for k in range(len(t)):
        rhs[TIME] = t[k]
        largest = 0.0
        for i in range(n):
            rhs[STATE + i] = y[k, i]
            largest = max(largest, abs(y[k, i]))
        if not evaluate(rhs):
            return False
        for i in range(n):
            f[i] = rhs[out + i]
            size[i] = abs(y[k, i]) + (1e-3 * largest if largest > 1e-200 else 1.0)
            direction[i] = 0.3 + (0.618 * i * i) % 0.7
        growth = previous = 1.0
        for _ in range(6):
            for i in range(n):
                rhs[STATE + i] = y[k, i] + 1e-7 * size[i] * direction[i] / growth
            if not evaluate(rhs):
                return False
            previous, growth = growth, 1e-100
            for i in range(n):
                direction[i] = gain[i] * (rhs[out + i] - f[i]) / (1e-7 * size[i])
                if not math.isfinite(direction[i]):  # the probe left the domain of f
                    direction[i] = 0.0
                growth = max(growth, abs(direction[i]))
        radii[k] = math.sqrt(growth * previous)
    return True
