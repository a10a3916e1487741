"""The small dense linear algebra that kernels need. Calling LAPACK costs more at these sizes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fractb.checks import Array
from fractb.native.jit import helper, inlined, reduction

LANES = 16


@intrinsic
def add_rows(typing_context: Any, out: Any, weights: Any, rows: Any, stride: Any) -> Any:
    """out[:LANES] += sum over k of weights[k] * rows.flat[k*stride : k*stride + LANES].

    Every history sum comes down to this. It is written with explicit vectors because LLVM does
    not keep the accumulator of such a loop in registers by itself. `weights` is contiguous,
    and nothing checks bounds.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target, factors, matrix = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], args[:3], strict=True)
        )
        step = context.cast(builder, args[3], signature.args[3], types.intp)
        vector = ir.VectorType(ir.DoubleType(), LANES)
        lane_zero = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{LANES}f64"
        )
        result = builder.bitcast(target.data, vector.as_pointer())
        total = cgutils.alloca_once_value(builder, builder.load(result, align=8))
        with cgutils.for_range(builder, factors.nitems) as loop:
            factor = builder.load(builder.gep(factors.data, [loop.index]))
            spread = builder.insert_element(vector(None), factor, ir.IntType(32)(0))
            spread = builder.shuffle_vector(spread, spread, lane_zero)
            start = builder.gep(matrix.data, [builder.mul(loop.index, step)])
            row = builder.load(builder.bitcast(start, vector.as_pointer()), align=8)
            builder.store(builder.call(fused, [spread, row, builder.load(total)]), total)
        builder.store(builder.load(total), result, align=8)
        return context.get_dummy_value()

    return types.void(out, weights, rows, stride), generate


@inlined
def fill(vector: Array, value: float) -> None:
    for k in range(len(vector)):
        vector[k] = value


@inlined
def copy(target: Array, source: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@inlined
def add_scaled(target: Array, factor: float, source: Array) -> None:
    for k in range(len(source)):
        target[k] += factor * source[k]


@reduction
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@helper
def lu_factor(matrix: Array, pivots: Any) -> None:
    """Gaussian elimination in place, with row pivoting. A singular matrix gives NaN later."""
    n = len(matrix)
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivots[k] = best
        if best != k:
            for j in range(n):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        matrix[k, k] = 1 / matrix[k, k]
        for i in range(k + 1, n):
            if matrix[i, k] != 0:  # compartment models are sparse
                matrix[i, k] *= matrix[k, k]
                add_scaled(matrix[i, k + 1 :], -matrix[i, k], matrix[k, k + 1 :])


@inlined
def lu_solve(matrix: Array, pivots: Any, x: Array) -> None:
    """Overwrite x with the solution, given lu_factor's output."""
    n = len(x)
    for i in range(n):
        x[i], x[pivots[i]] = x[pivots[i]], x[i]
        x[i] -= dot(matrix[i, :i], x[:i])
    for i in range(n - 1, -1, -1):
        x[i] = (x[i] - dot(matrix[i, i + 1 :], x[i + 1 :])) * matrix[i, i]
