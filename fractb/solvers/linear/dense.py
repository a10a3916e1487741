"""Newton matrices stored in full, for a function of many states and unknown structure.

The elimination skips zeros, so a banded matrix costs n² and not the n³ of LAPACK.
"""

import numpy as np

from fractb.checks import Array
from fractb.native.addresses import vector_at
from fractb.native.jit import Routine, inlined
from fractb.native.linalg import add_scaled, dot
from fractb.native.record import IndexMatrix, Indices, Record, Tensor
from fractb.solvers.linear.calls import FACTOR, MULTIPLY, SOLVE
from fractb.solvers.linear.slopes import Storage


class Dense(Record):
    slopes: Tensor  # (slots, states, states)
    factors: Tensor  # L below the diagonal, U above, and the pivots' reciprocals on it
    swaps: IndexMatrix  # (slots, states) the row that each pivot came from


def dense_storage(n: int, slots: int) -> Storage:
    slopes, factors = np.empty((2, slots, n, n))
    record = Dense(slopes=slopes, factors=factors, swaps=np.empty((slots, n), dtype=np.int64))
    return Storage(_serve, record, slopes.reshape(slots, -1), np.arange(n * n, dtype=np.int64))


@Routine
def _serve(dense: Dense, task: int, slot: int, a: int, b: int) -> int:
    """The tasks of calls.py, whose arrays are at the addresses a and b."""
    slopes = dense.slopes[slot]
    n = len(slopes)
    x, out = vector_at(a, n), vector_at(b, n)
    if task == SOLVE:
        _solve(dense.factors[slot], dense.swaps[slot], x)
    elif task == MULTIPLY:
        for i in range(n):
            out[i] = dot(slopes[i], x)
    elif task == FACTOR:
        _factor(slopes, x, dense.factors[slot], dense.swaps[slot])
    else:
        for i in range(n):
            out[i] = slopes[i, i]
    return True


@inlined
def _factor(slopes: Array, w: Array, matrix: Array, swaps: Indices) -> None:
    """Gaussian elimination of I - diag(w) J, with row pivoting."""
    n = len(w)
    for i in range(n):
        for j in range(n):
            matrix[i, j] = -w[i] * slopes[i, j]
        matrix[i, i] += 1
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        swaps[k] = best
        if best != k:
            for j in range(n):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        matrix[k, k] = 1 / matrix[k, k]
        for i in range(k + 1, n):
            if matrix[i, k] != 0:
                matrix[i, k] *= matrix[k, k]
                add_scaled(matrix[i, k + 1 :], -matrix[i, k], matrix[k, k + 1 :])


@inlined
def _solve(matrix: Array, swaps: Indices, x: Array) -> None:
    n = len(x)
    for i in range(n):
        x[i], x[swaps[i]] = x[swaps[i]], x[i]
        x[i] -= dot(matrix[i, :i], x[:i])
    for i in range(n - 1, -1, -1):
        x[i] = (x[i] - dot(matrix[i, i + 1 :], x[i + 1 :])) * matrix[i, i]
