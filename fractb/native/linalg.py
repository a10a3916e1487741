"""The small dense linear algebra that kernels need. Calling LAPACK costs more at these sizes."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fractb.checks import Array
from fractb.native.jit import helper, inlined
from fractb.native.lanes import LANES
from fractb.native.record import address_of

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def aligned_empty(*shape: int) -> Array:
    """An array that starts on a cache line. A vector that straddles two costs double."""
    spare = np.empty(math.prod(shape) + 8)
    skip = -address_of(spare) % 64 // 8
    return spare[skip : skip + len(spare) - 8].reshape(shape)


def aligned(array: Array) -> Array:
    result = aligned_empty(*array.shape)
    result[...] = array
    return result


def _lanes_at(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _multiply_add(builder: Any, factor: Any, row: Any, total: Any) -> None:
    """*total += factor * *row, for a number and two pointers to vectors."""
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    fused = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fmuladd.v{LANES}f64")
    spread = builder.insert_element(_VECTOR(None), factor, ir.IntType(32)(0))
    spread = builder.shuffle_vector(spread, spread, ir.VectorType(ir.IntType(32), LANES)(None))
    operands = [spread, builder.load(row, align=8), builder.load(total, align=8)]
    builder.store(builder.call(fused, operands), total, align=8)


def _unpacked(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """An intrinsic's arrays as structures, and its integers at pointer width."""
    return [
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else context.cast(
            builder, value, kind, types.intp if isinstance(kind, types.Integer) else kind
        )
        for kind, value in zip(signature.args, args, strict=True)
    ]


@intrinsic
def add_rows(typing_context: Any, out: Any, weights: Any, rows: Any, stride: Any) -> Any:
    """out[:LANES] += sum over k of weights[k] * rows.flat[k*stride : k*stride + LANES].

    Every history sum comes down to this. It is written with explicit vectors because LLVM does
    not keep the accumulator of such a loop in registers by itself. `weights` is contiguous,
    and nothing checks bounds.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target, factors, matrix, step = _unpacked(context, builder, signature, args)
        result = builder.bitcast(target.data, _VECTOR.as_pointer())
        total = cgutils.alloca_once_value(builder, builder.load(result, align=8))
        with cgutils.for_range(builder, factors.nitems) as loop:
            factor = builder.load(builder.gep(factors.data, [loop.index]))
            _multiply_add(
                builder,
                factor,
                _lanes_at(builder, matrix.data, builder.mul(loop.index, step)),
                total,
            )
        builder.store(builder.load(total), result, align=8)
        return context.get_dummy_value()

    return types.void(out, weights, rows, stride), generate


@intrinsic
def add_row(typing_context: Any, out: Any, at: Any, weight: Any, rows: Any, start: Any) -> Any:
    """out.flat[at : at + LANES] += weight * rows.flat[start : start + LANES], unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target, offset, factor, matrix, first = _unpacked(context, builder, signature, args)
        row, total = _lanes_at(builder, matrix.data, first), _lanes_at(builder, target.data, offset)
        _multiply_add(builder, factor, row, total)
        return context.get_dummy_value()

    return types.void(out, at, weight, rows, start), generate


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
