"""Complex matrices I - diag(w) J, one for each pair of lanes, that share one sparse J.

J is that of slot 0 (see calls.py). A system that couples several points in time falls apart into
such matrices in the eigenbasis of its weights.
"""

import numpy as np

from fractb.native.alignment import aligned_empty
from fractb.native.jit import helper, inlined
from fractb.native.lanes import LANES, Lanes
from fractb.native.record import Record
from fractb.native.views import Numbers, Rows
from fractb.solvers.linear.sparse import Sparse, assemble, eliminate, product, substitute


class Shifted(Record):
    sparse: Sparse
    one: Lanes
    factors: Rows
    row: Rows  # scratch, over the unknowns
    column: Rows


def shifted(sparse: Sparse) -> Shifted:
    return Shifted(
        sparse=sparse,
        one=np.ones(LANES // 2, dtype=complex).view(float),
        factors=aligned_empty(sparse.factors.shape[1], LANES),
        row=aligned_empty(len(sparse.row), LANES),
        column=aligned_empty(len(sparse.row), LANES),
    )


@inlined
def factor_shifted(matrices: Shifted, w: Rows) -> None:
    sparse = matrices.sparse
    assemble(sparse, sparse.slopes[0], w, matrices.one, matrices.factors)
    eliminate(sparse.plan, matrices.factors, matrices.row, matrices.column)


@inlined
def solve_shifted(matrices: Shifted, x: Rows) -> None:
    substitute(matrices.sparse.plan, matrices.factors, matrices.row, x)


@inlined
def multiply_lanes(matrices: Shifted, x: Rows) -> None:
    """Overwrite x by J x."""
    product(matrices.sparse, matrices.sparse.slopes[0], matrices.row, x, x)


@helper
def term_sizes(matrices: Shifted, y: Numbers) -> None:
    """Overwrite y by |J| |y|, the size of the terms in f. It sets f's round-off."""
    sparse, n = matrices.sparse, len(y)
    sizes, slopes = sparse.row, sparse.slopes[0]
    for i in range(n):
        sizes[i] = abs(y[i])
    for turn in range(n, n + len(sizes)):
        i, size = turn if turn < len(sizes) else turn - len(sizes), 0.0
        for e in range(sparse.starts[i], sparse.starts[i + 1]):
            size += abs(slopes[e]) * sizes[sparse.columns[e]]
        if i < n:
            y[i] = size
        else:
            sizes[i] = size
