"""Newton matrices stored in full, for small systems and those with no structure."""

from functools import cache
from typing import Any

import numpy as np
from numba import carray, types

from fractb.native.addresses import TASK_SIGNATURE, pointer_to
from fractb.native.frame import STATE
from fractb.native.jit import c_function
from fractb.native.linalg import dot, lu_factor, lu_solve
from fractb.solvers.evaluation import jacobian
from fractb.solvers.linear.calls import FACTOR, LINEARISE, MULTIPLY, SOLVE

_words, _numbers = pointer_to(types.int64), pointer_to(types.float64)


def _serve(handle: int, task: int, slot: int, a: Any, b: Any) -> int:
    header = _words(handle)
    n = header[1]
    slopes = carray(_numbers(header[3] + 16 * slot * n * n), (n, n))
    factors = carray(_numbers(header[3] + 16 * slot * n * n + 8 * n * n), (n, n))
    pivots = carray(_words(header[4] + 8 * slot * n), n)
    x, out = carray(a, n), carray(b, n)
    if task == SOLVE:
        lu_solve(factors, pivots, x)
    elif task == MULTIPLY:
        for i in range(n):
            out[i] = dot(slopes[i], x)
    elif task == FACTOR:
        for i in range(n):
            for j in range(n):
                factors[i, j] = -x[i] * slopes[i, j]
            factors[i, i] += 1
        lu_factor(factors, pivots)
    elif task == LINEARISE:
        return jacobian(carray(a, STATE + 2 * n), carray(b, header[2]), slopes)
    else:
        for i in range(n):
            out[i] = slopes[i, i]
    return 1


@cache
def _entry() -> Any:
    return c_function(_serve, TASK_SIGNATURE)


def dense_matrices(n: int, slots: int, exact: bool) -> tuple[int, Any]:
    """A handle, and what it points to."""
    numbers, pivots = np.empty((slots, 2, n, n)), np.empty((slots, n), dtype=np.int64)
    header = np.array(
        [_entry().address, n, exact, numbers.ctypes.data, pivots.ctypes.data], dtype=np.int64
    )
    return header.ctypes.data, (header, numbers, pivots)
