"""What a kernel can do with the Newton matrices behind a handle (see matrices.py).

Each slot holds one J = df/dy and the factors of one I - diag(w) J. The calls go through a C
address, so one compiled solver serves every form of matrix. Vectors are contiguous.
"""

from fractb.checks import Array
from fractb.native.addresses import call_task
from fractb.native.jit import inlined

LINEARISE, FACTOR, SOLVE, MULTIPLY, DIAGONAL = range(5)


@inlined
def linearise(handle: int, slot: int, rhs: Array, slopes: Array) -> bool:
    """Take J at the (t, y) in the frame rhs, whose outputs must be current and may be spoilt.

    `slopes` is the frame from slopes_of. False if a function failed. An infinite slope, as of
    sqrt(y) at 0, counts as zero: Newton's method is then slower there, but not stuck.
    """
    return call_task(handle, LINEARISE, slot, rhs, slopes)


@inlined
def factor(handle: int, slot: int, w: Array) -> bool:
    """Factorise I - diag(w) J. False if a function failed; a singular matrix gives NaN later."""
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
