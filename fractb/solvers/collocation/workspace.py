"""The arrays of a collocation run.

Those of small systems are used again. Allocating them holds the GIL, or hands it back and forth,
for long enough to slow a threaded sweep.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from fractb.native.linalg import LANES
from fractb.solvers.collocation.rules import blank_tables
from fractb.solvers.collocation.stages import DEFECT, DIRECTIONS, Stages, Work
from fractb.solvers.exponentials import RATES

_MOST_KEPT_STATES = 20


class Workspace:
    """For n states, with at most `depth` ordinary integrals in any order."""

    def __init__(self, n: int, depth: int) -> None:
        self.size = n, depth
        shapes = {
            **dict.fromkeys(("weights", "inner"), (n, DEFECT + 1, LANES)),
            **dict.fromkeys(("known", "known_inner", "Y", "F", "previous"), (n, LANES)),
            **dict.fromkeys(("constant", "y", "f", "bulk", "damping"), (n,)),
            "lower": (n, LANES, LANES),
            "chain": (n, depth),
        }
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        self._memory = np.empty((2, ends[-1]))
        self.pair = tuple(
            Stages(
                sums=np.empty((n, len(RATES))),
                **{
                    name: part.reshape(shapes[name])
                    for name, part in zip(shapes, np.split(row, ends[:-1]), strict=True)
                },
            )
            for row in self._memory
        )
        self.work = Work(
            slopes=np.empty((LANES, n, n)),
            factors=np.empty((LANES, n, n)),
            pivots=np.empty((LANES, n), dtype=np.int64),
            krylov=np.empty((DIRECTIONS + 1, 3, n, LANES)),
            residual=np.empty((n, LANES)),
            guide=np.empty((n, LANES)),
            scale=np.empty(n),
            tight=np.empty(n),
            column=np.empty(n),
            lanes=np.empty((2, LANES + 1)),
            tables=blank_tables(),
        )

    def start(self, taylor: Sequence[tuple[float, ...]]) -> None:
        self._memory.fill(0)
        for stages in self.pair:
            stages.y[:], stages.constant[:] = (
                [row[0] for row in taylor],
                [row[-1] for row in taylor],
            )
            for i, row in enumerate(taylor if self.size[1] else ()):
                stages.chain[i, : len(row) - 1] = row[:-1]


_spare: list[Workspace] = []  # pop and append are atomic, so threads need no lock


@contextmanager
def workspace(taylor: Sequence[tuple[float, ...]]) -> Iterator[Workspace]:
    """A workspace set to these initial values, for this block alone."""
    size = len(taylor), max(map(len, taylor)) - 1
    try:
        space = _spare.pop()
    except IndexError:
        space = None
    if space is None or space.size != size:
        space = Workspace(*size)
    space.start(taylor)
    yield space
    if size[0] <= _MOST_KEPT_STATES:
        _spare.append(space)
