"""Newton matrices stored in full, for small systems and for functions of unknown structure.

At these sizes a call of LAPACK costs more than the arithmetic.
"""

import numpy as np

from fractb.checks import Array
from fractb.native.addresses import vector_at
from fractb.native.frame import STATE, evaluate
from fractb.native.jit import Routine, inlined
from fractb.native.linalg import add_scaled, dot
from fractb.native.record import IndexMatrix, Indices, Record, Tensor, Vector
from fractb.solvers.linear.calls import DIAGONAL, FACTOR, MULTIPLY, SOLVE
from fractb.solvers.linear.slopes import keep_point, read_slopes, stepped, usable


class Dense(Record):
    routine: int
    exact: bool  # whether df/dy has a frame of its own
    slopes: Tensor  # (slots, states, states)
    factors: Tensor  # L below the diagonal, U above, and the pivots' reciprocals on it
    swaps: IndexMatrix  # (slots, states) the row that each pivot came from
    y: Vector  # the point of a difference
    f: Vector


def dense_matrices(states: int, slots: int, exact: bool) -> Dense:
    return Dense(
        routine=_serve.address,
        exact=exact,
        slopes=np.empty((slots, states, states)),
        factors=np.empty((slots, states, states)),
        swaps=np.empty((slots, states), dtype=np.int64),
        y=np.empty(states),
        f=np.empty(states),
    )


@Routine
def _serve(dense: Dense, task: int, slot: int, a: int, b: int) -> int:
    """The tasks of calls.py, whose arrays are at the addresses a and b."""
    n, slopes = len(dense.y), dense.slopes[slot]
    x, out = vector_at(a, n), vector_at(b, n)
    if task == SOLVE:
        _solve(dense.factors[slot], dense.swaps[slot], x)
    elif task == MULTIPLY:
        for i in range(n):
            out[i] = dot(slopes[i], x)
    elif task == FACTOR:
        _factor(slopes, x, dense.factors[slot], dense.swaps[slot])
    elif task == DIAGONAL:
        for i in range(n):
            out[i] = slopes[i, i]
    elif dense.exact:
        return read_slopes(vector_at(a, STATE + n), b, n, vector_at(slopes.ctypes.data, n * n))
    else:
        return _differences(vector_at(a, STATE + 2 * n), dense.y, dense.f, slopes)
    return True


@inlined
def _differences(rhs: Array, y: Array, f: Array, slopes: Array) -> bool:
    n, largest = len(y), keep_point(rhs, y, f)
    for j in range(n):
        rhs[STATE + j] = stepped(y[j], largest)
        if not evaluate(rhs):
            return False
        for i in range(n):
            slopes[i, j] = usable((rhs[STATE + n + i] - f[i]) / (rhs[STATE + j] - y[j]))
        rhs[STATE + j] = y[j]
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
            if matrix[i, k] != 0:  # compartment models are sparse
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
