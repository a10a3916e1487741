"""Lanes read as LANES / 2 complex numbers, laid out as NumPy's are.

Each function takes plain numbers too, so one algorithm serves a real matrix and several complex
ones at once. Sums, and products with a real number, need nothing new.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fractb.native.lanes import LANES, LANES_TYPE, VECTOR, llvm

# What dies away along a chain would reach subnormal numbers, which are a hundred times slower.
_NEGLIGIBLE = 1e-305


def _picked(builder: Any, x: Any, source: Callable[[int], int]) -> Any:
    lanes = ir.VectorType(ir.IntType(32), LANES)([source(j) for j in range(LANES)])
    return builder.shuffle_vector(x, x, lanes)


def _conjugate(builder: Any, x: Any) -> Any:
    return builder.fmul(x, VECTOR([1.0, -1.0] * (LANES // 2)))


@intrinsic
def times(typing_context: Any, x: Any, y: Any) -> Any:
    """x y. In a loop, the factor that stays the same should come first."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if x != LANES_TYPE:
            return builder.fmul(*args)
        real = _picked(builder, args[0], lambda j: j & ~1)
        imaginary = builder.fneg(_conjugate(builder, _picked(builder, args[0], lambda j: j | 1)))
        crossed = builder.fmul(imaginary, _picked(builder, args[1], lambda j: j ^ 1))
        return llvm(builder, f"fmuladd.v{LANES}f64", real, args[1], crossed)

    return x(x, x), generate


@intrinsic
def reciprocal(typing_context: Any, x: Any, smallest: Any) -> Any:
    """1/x. A real x that is closer to 0 than `smallest` counts as that."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if x != LANES_TYPE:
            value = builder.select(_is_below(builder, *args), args[1], args[0])
            return builder.fdiv(value.type(1.0), value)
        squares = builder.fmul(args[0], args[0])
        squares = builder.fadd(squares, _picked(builder, squares, lambda j: j ^ 1))
        return builder.fdiv(_conjugate(builder, args[0]), squares)

    return x(x, types.float64), generate


@intrinsic
def flushed(typing_context: Any, x: Any) -> Any:
    """x, or 0 where it is nearly subnormal."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = args[0].type
        bound = kind([_NEGLIGIBLE] * LANES if x == LANES_TYPE else _NEGLIGIBLE)
        return builder.select(_is_below(builder, args[0], bound), kind(None), args[0])

    return x(x), generate


def _is_below(builder: Any, x: Any, bound: Any) -> Any:
    name = f"fabs.v{LANES}f64" if x.type == VECTOR else "fabs.f64"
    return builder.fcmp_ordered("<", llvm(builder, name, x, result=x.type), bound)
