"""Ways to steer the compiler, or to do without it."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.extending import intrinsic

from fractb.native.lanes import LANES, LANES_TYPE, llvm

_Function = TypeVar("_Function", bound=Callable[..., Any])


def in_python(helper: _Function) -> _Function:
    """A kernel's helper as plain Python, for a single call that is not worth compiling."""
    return getattr(helper, "py_func", helper)


@intrinsic
def expect_short_loops(typing_context: Any) -> Any:
    """Keep the calling function's loops plain. Unrolled, one over three states takes longer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def multiply_add(typing_context: Any, x: Any, y: Any, z: Any) -> Any:
    """x y + z for Lanes, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return llvm(builder, f"fmuladd.v{LANES}f64", *args)

    return LANES_TYPE(LANES_TYPE, LANES_TYPE, LANES_TYPE), generate
