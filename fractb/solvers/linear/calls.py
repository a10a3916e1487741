"""What a kernel can do with the Newton matrices behind a handle (see matrices.py).

Each slot holds one J = df/dy and the factors of one I - diag(w) J. The calls go through a C
address, so one compiled solver serves every form of matrix. Vectors are contiguous.
"""

from fractb.checks import Array
from fractb.native.addresses import call_task
from fractb.native.jit import inlined

FACTOR, SOLVE, MULTIPLY, DIAGONAL = range(4)
_SOURCE = 16  # bytes from the routine and record of the matrices to those that take df/dy


@inlined
def linearise(handle: int, slot: int, rhs: Array, slopes: Array) -> bool:
    """Take J at each point in the frame rhs, narrow or wide, into the slots from this one on.

    The frame's outputs must be current, and may be spoilt. `slopes` is the frame from slopes_of.
    False if a function failed.
    """
    return call_task(handle + _SOURCE, 0, slot, rhs, slopes)


@inlined
def factor(handle: int, slot: int, w: Array) -> bool:
    """Factorise I - diag(w) J. A singular matrix gives NaN or huge numbers later."""
    return call_task(handle, FACTOR, slot, w, w)


@inlined
def solve(handle: int, slot: int, x: Array) -> None:
    """Overwrite x by (I - diag(w) J)^-1 x."""
    call_task(handle, SOLVE, slot, x, x)


@inlined
def multiply(handle: int, slot: int, x: Array, out: Array) -> None:
    """out = J x."""
    call_task(handle, MULTIPLY, slot, x, out)


@inlined
def diagonal(handle: int, slot: int, out: Array) -> None:
    """out[i] = J[i, i]."""
    call_task(handle, DIAGONAL, slot, out, out)
