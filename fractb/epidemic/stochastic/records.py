"""What the two stochastic kernels work on. Each fills a block of paths, and can pause."""

from fractb.native.jit import inlined
from fractb.native.record import Record, Tensor, Vector
from fractb.native.views import Integers, Numbers

DONE, PAUSED, BAD_RATE = range(3)  # how a kernel's call ended
OUTSIDE = -1  # the source of a birth, and the target of a death


class Network(Record):
    """Flow j moves individuals from the state sources[j] to the state targets[j].

    Evaluating the frame gives `rates` at `time` and `counts`, which all lie within it.
    """

    frame: Vector
    time: Numbers
    counts: Numbers
    rates: Numbers
    sources: Integers
    targets: Integers
    bad_flow: int = 0  # after BAD_RATE, the flow whose rate is negative or not finite


class Block(Record):
    """y[path, state, output] at the times t, and how far it is filled."""

    start: Numbers
    t: Numbers
    y: Tensor
    path: int = 0
    output: int = 0
    clock: float = 0.0
    moves: int = 0  # events or steps, over all paths so far


@inlined
def copy(target: Numbers, source: Numbers) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def write_output(block: Block, counts: Numbers) -> bool:
    """True if that ends the path. The counts are then those at the start of the next."""
    for i in range(len(counts)):
        block.y[block.path, i, block.output] = counts[i]
    block.output += 1
    if block.output < len(block.t):
        return False
    block.path += 1
    block.output, block.clock = 0, 0.0
    copy(counts, block.start)
    return True
