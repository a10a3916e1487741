"""Ways to steer the compiler, or to do without it."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.extending import intrinsic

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
