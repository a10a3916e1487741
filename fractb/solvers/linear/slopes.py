"""Take the entries of df/dy inside a kernel: from their own frame, or by differences of f."""

import math

from fractb.checks import Array
from fractb.native.addresses import vector_at
from fractb.native.frame import STATE, copy_inputs, evaluate
from fractb.native.jit import inlined

# A difference's relative step, near √eps, at which truncation and round-off balance.
_STEP = 2e-8
# A state near zero is stepped as if it had this share of the largest, or f would not notice.
_SMALLEST_SHARE = 1e-4
_NOTHING = 1e-200


@inlined
def usable(slope: float) -> float:
    """An infinite slope, as of √y at 0, counts as 0: Newton's method is slower, but not stuck."""
    return slope if math.isfinite(slope) else 0.0


@inlined
def read_slopes(rhs: Array, address: int, states: int, entries: Array) -> bool:
    """Fill in the outputs of the frame at this address, at the point that rhs holds."""
    frame = vector_at(address, STATE + states + len(entries))
    copy_inputs(frame, rhs, states)
    if not evaluate(frame):
        return False
    outputs = frame[STATE + states :]
    for e in range(len(entries)):
        entries[e] = usable(outputs[e])
    return True


@inlined
def keep_point(rhs: Array, y: Array, f: Array) -> float:
    """Copy y and f out of a frame, and return the largest |y|."""
    n, largest = len(y), 0.0
    for i in range(n):
        y[i], f[i] = rhs[STATE + i], rhs[STATE + n + i]
        largest = max(largest, abs(y[i]))
    return largest


@inlined
def stepped(y: float, largest: float) -> float:
    """y moved a little away from 0, where the domain of f often ends."""
    size = max(abs(y), _SMALLEST_SHARE * largest) if largest > _NOTHING else 1.0
    return y + _STEP * (size if y >= 0 else -size)
