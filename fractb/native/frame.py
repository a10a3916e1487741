"""The frame: one float64 array through which a kernel evaluates any function of (t, y).

    frame = [header, t, y_1 .. y_n, outputs ..., delayed states ..., what the function needs ...]

The kernel writes t, y and the delayed states, calls evaluate(frame), and reads the outputs, which
it must leave as they are. The header holds the address of a C function int(double *frame). The
tape interpreter, a compiled tape and a user's function all have that form, so one compiled kernel
serves them all. A function that fails returns 0, and the kernel then stops at once.

In a wide frame each slot from t on is a row of LANES numbers, one for each of several points.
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
from fractb.native.alignment import aligned
from fractb.native.jit import inlined
from fractb.native.record import Indices

# The header starts with two pairs of addresses, each a C function and what it works from. The
# second pair computes what depends only on parameters.
ENTRY, DATA, SETUP = 0, 1, 2
# Then counts: the lanes of a slot, those in use, the first delayed state's slot, and the delays.
WIDTH, LIVE, PAST, DELAYS = 4, 5, 6, 7
TIME, STATE = 8, 9

SIGNATURE = types.int32(types.CPointer(types.float64))
C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p)


@intrinsic
def _run(typing_context: Any, frame: Any, entry: Any) -> Any:
    """Call the function whose address is frame[entry]; true if it succeeded."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        function = ir.FunctionType(ir.IntType(32), [data.type]).as_pointer()
        address = builder.bitcast(builder.gep(data, [args[1]]), function.as_pointer())
        status = builder.call(builder.load(address), [data])
        return builder.icmp_signed("!=", status, ir.IntType(32)(0))

    return types.boolean(frame, types.intp), generate


@inlined
def evaluate(frame: Array) -> bool:
    """Run the frame's function; true if it succeeded."""
    return _run(frame, ENTRY)


@inlined
def evaluate_lanes(frame: Array, live: int) -> bool:
    """The same for the first `live` lanes of a wide frame. Other lanes' outputs mean nothing."""
    frame[LIVE] = live
    return _run(frame, ENTRY)


@inlined
def bind(frame: Array, slots: Indices, values: Array) -> None:
    """Give the frame of a tape other parameter values. `slots` is from parameter_slots."""
    width = int(frame[WIDTH])
    for k in range(len(slots)):
        for lane in range(width):
            frame[slots[k] * width + lane] = values[k]
    frame[LIVE] = width
    _run(frame, SETUP)


def new_frame(states: int, outputs: int, delays: int = 0, spare: int = 0, width: int = 1) -> Array:
    """A frame of zeros with its counts filled in, and `spare` slots after the delayed states."""
    past = STATE + states + outputs
    frame = aligned(np.zeros((past + delays + spare) * width))
    frame[WIDTH:TIME] = width, width, past, delays
    return frame


def point(frame: Array, function: int, data: int = 0, entry: int = ENTRY) -> Array:
    """Write a pair of addresses."""
    addresses = frame.view(np.uint64)
    addresses[entry], addresses[entry + DATA] = function, data
    return frame


@dataclass(frozen=True, eq=False)
class Function:
    """A frame for one thread's use, with what its addresses point to.

    The views t, y, f and past of its slots have a last axis of lanes.

    Attributes:
        owner: kept so that the addresses stay valid.
        failure: gives the exception behind a failed evaluation, if there was one.
    """

    frame: Array
    owner: Any = None
    failure: Callable[[], BaseException | None] | None = None
    states: int = 0

    def _rows(self, first: float, last: float) -> Array:
        return self.frame.reshape(-1, int(self.frame[WIDTH]))[int(first) : int(last)]

    @property
    def t(self) -> Array:
        return self._rows(TIME, STATE)[0]

    @property
    def y(self) -> Array:
        return self._rows(STATE, STATE + self.states)

    @property
    def f(self) -> Array:
        return self._rows(STATE + self.states, self.frame[PAST])

    @property
    def past(self) -> Array:
        return self._rows(self.frame[PAST], self.frame[PAST] + self.frame[DELAYS])

    def run(self, entry: int = ENTRY) -> None:
        """Evaluate from Python, at what the frame holds."""
        if not C_FUNCTION(int(self.frame.view(np.uint64)[entry]))(self.frame.ctypes.data):
            raise failure_of([self])

    def __call__(self, t: float, y: Array, outputs: int) -> Array:
        """The outputs of a narrow frame at one point."""
        frame, end = self.frame, STATE + len(y)
        frame[TIME], frame[STATE:end] = t, y
        self.run()
        return frame[end : end + outputs].copy()

    def parameter_slots(self, names: Iterable[str]) -> Indices:
        """What `bind` needs, for the frame of a tape and values in the order of these names."""
        return self.owner.parameter_slots(names)


def failure_of(functions: Iterable[Function]) -> BaseException:
    """The exception behind a kernel's report that one of these functions failed."""
    errors = (function.failure() for function in functions if function.failure)
    return next(filter(None, errors), RuntimeError("a compiled function failed, but not twice"))
