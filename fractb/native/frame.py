"""The frame: one float64 array through which a kernel evaluates any function of (t, y).

    frame = [entry, data, t, y_1 .. y_n, outputs ..., whatever the function needs ...]

The kernel writes t and y, calls evaluate(frame), and reads the outputs. `entry` holds the bits of
the address of a C function int(double *frame), and `data` those of an address for its own use.
The tape interpreter, a compiled tape and a user's function all have that form, so one compiled
kernel serves them all. A function that fails returns 0, and the kernel then stops at once.
"""

import ctypes
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fractb.checks import Array

ENTRY, DATA, TIME, STATE = 0, 1, 2, 3
SIGNATURE = types.int32(types.CPointer(types.float64))
C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p)


@intrinsic
def evaluate(typing_context: Any, frame: Any) -> Any:
    """Run the frame's function; true if it succeeded."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        function = ir.FunctionType(ir.IntType(32), [data.type]).as_pointer()
        entry = builder.load(builder.bitcast(data, function.as_pointer()))
        return builder.icmp_signed("!=", builder.call(entry, [data]), ir.IntType(32)(0))

    return types.boolean(frame), generate


def data_pointer(element: Any) -> Any:
    """An intrinsic that gives a frame's `data` as a pointer to elements of this Numba type."""

    @intrinsic
    def pointer(typing_context: Any, frame: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            slot = builder.gep(args[0], [ir.IntType(32)(DATA)])
            wanted = context.get_value_type(signature.return_type)
            return builder.load(builder.bitcast(slot, wanted.as_pointer()))

        return types.CPointer(element)(frame), generate

    return pointer


@dataclass(frozen=True, eq=False)
class Function:
    """A frame for one thread's use, with what its addresses point to.

    Attributes:
        owner: kept only so that the addresses stay valid.
        failure: gives the exception behind a failed evaluation, if there was one.
    """

    frame: Array
    owner: Any = None
    failure: Callable[[], BaseException | None] | None = None

    def __call__(self, t: float, y: Array, outputs: int) -> Array:
        """Evaluate from Python."""
        frame, end = self.frame, STATE + len(y)
        frame[TIME], frame[STATE:end] = t, y
        if not C_FUNCTION(int(frame.view(np.uintp)[ENTRY]))(frame.ctypes.data):
            raise failure_of([self])
        return frame[end : end + outputs].copy()


def failure_of(functions: Iterable[Function]) -> BaseException:
    """The exception behind a kernel's report that one of these functions failed."""
    errors = (function.failure() for function in functions if function.failure)
    return next(filter(None, errors), RuntimeError("a compiled function failed, but not twice"))


def point(frame: Array, entry: int, data: int = 0) -> Array:
    """Write a frame's two addresses."""
    addresses = frame.view(np.uintp)
    addresses[ENTRY], addresses[DATA] = entry, data
    return frame
