"""Plan the Gaussian elimination of a sparse Newton matrix: its order, and the entries it fills.

The plan is made once for a pattern, with pivots on the diagonal, and every factorisation of a run
follows it. SuperLU chooses the order. It does not factorise: it would plan again at each call,
for several times the cost of the arithmetic, and would hold the GIL.
"""

import math
from array import array

import numpy as np

import fractb.limits as limits
from fractb.errors import ModelError
from fractb.model.tape.structure import Pattern
from fractb.native.record import Indices, Record
from fractb.native.views import Integers

# As many numbers as the factors of the largest dense system have.
_MOST_ENTRIES = limits.IMPLICIT_STATES**2
# Unknowns with more than this times √size neighbours go last: minimum degree is quadratic in them.
_CROWDED = 4


class Elimination(Record):
    """Unknowns are numbered here by their turn. The pattern is made symmetric, so that U has an
    entry (k, later[e]), and L an entry (later[e], k), for each e in starts[k] : starts[k + 1].
    """

    turn: Integers  # of each of the pattern's unknowns
    starts: Integers
    later: Integers
    earlier_starts: Integers  # the same entries by their later unknown: ...
    earlier: Integers  # ... the e of each
    earlier_stops: Integers  # ... and the end of the run of e that it belongs to
    places: Integers  # of the pattern's entries in [pivots, U, L]


def plan(pattern: Pattern) -> Elimination:
    size, rows = pattern.size, pattern.rows
    turn = _minimum_degree(size, rows, pattern.columns)
    i, j = turn[rows], turn[pattern.columns]
    first, second = np.minimum(i, j), np.maximum(i, j)
    starts, later = _filled(size, first[i != j], second[i != j], pattern.states)
    owners = np.repeat(np.arange(size), np.diff(starts))
    entry = np.searchsorted(owners * np.int64(size) + later, first * size + second)
    earlier = np.argsort(later, kind="stable").astype(np.int64)
    return Elimination(
        turn=turn,
        starts=starts,
        later=later,
        earlier_starts=np.searchsorted(later[earlier], np.arange(size + 1)).astype(np.int64),
        earlier=earlier,
        earlier_stops=starts[owners[earlier] + 1],
        places=np.where(i == j, i, size + entry + len(later) * (i > j)).astype(np.int64),
    )


def _minimum_degree(size: int, rows: Indices, columns: Indices) -> Indices:
    """Each unknown's turn, in an order that keeps the fill low."""
    from scipy import sparse
    from scipy.sparse.linalg import spilu

    links = sparse.csc_matrix((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    links = links + links.T
    degrees = np.diff(links.indptr)
    crowded = degrees > _CROWDED * math.sqrt(size)
    order = np.flatnonzero(~crowded)
    if order.size:
        # SciPy gives SuperLU's order only with factors. Those of a matrix this close to
        # diagonal, with all else dropped, cost nothing.
        matrix = links[order][:, order] + 1e6 * size * sparse.identity(len(order))
        turn = spilu(
            matrix.tocsc(),
            drop_tol=1,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        ).perm_c
        order = order[np.argsort(turn)]
    last = np.flatnonzero(crowded)
    order = np.r_[order, last[np.argsort(degrees[last], kind="stable")]]
    return np.argsort(order).astype(np.int64)


def _filled(size: int, first: Indices, second: Indices, states: int) -> tuple[Indices, Indices]:
    """Eliminating an unknown links its later neighbours, so the first inherits the rest."""
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for k, j in zip(first.tolist(), second.tolist(), strict=True):
        neighbours[k].add(j)
    starts, later = [0], array("q")
    for k in range(size):
        run = sorted(neighbours[k])
        neighbours[k].clear()
        if run:
            neighbours[run[0]].update(run[1:])
        later.extend(run)
        starts.append(len(later))
        if size + 2 * len(later) > _MOST_ENTRIES:
            raise ModelError(
                f"these {states:,} states are coupled too densely for an implicit step: the "
                f"factors of its matrix would have over {_MOST_ENTRIES:,} entries. Use fewer "
                "states or links, or method='adams' if the system is not stiff"
            )
    return np.array(starts, dtype=np.int64), np.array(later, dtype=np.int64)
