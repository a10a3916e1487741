"""Newton matrices of large systems. With the hubs z of structure.py, (I - w J) x = r reads

    [ I - wA   -wB  ] [x]   [r]
    [   -C    I - E ] [z] = [0],

which is factorised as LU by the plan of elimination.py. No rows are exchanged. The solvers work
from true residuals, so a poor pivot costs them an iteration, and not accuracy.
"""

import numpy as np

from fractb.checks import Array
from fractb.native.addresses import index, vector_at
from fractb.native.frame import STATE, evaluate
from fractb.native.jit import Routine, helper, inlined
from fractb.native.linalg import add_scaled, copy, fill
from fractb.native.record import Indices, Matrix, Record, Vector
from fractb.solvers.linear.calls import DIAGONAL, FACTOR, MULTIPLY, SOLVE
from fractb.solvers.linear.elimination import Elimination
from fractb.solvers.linear.slopes import keep_point, read_slopes, stepped, usable
from fractb.solvers.linear.structure import Pattern

# A pivot that is closer to 0 is replaced by this, √eps, which spoils half the digits at most.
_SMALLEST_PIVOT = 1.5e-8
# What dies away along a chain would reach subnormal numbers, which are a hundred times slower.
_NEGLIGIBLE = 1e-305
_VECTOR_RUN = 8  # adjacent unknowns worth a loop of vector instructions


class Sparse(Record):
    routine: int
    states: int
    starts: Indices  # of the pattern
    columns: Indices
    groups: Indices  # each state's group for differences, or empty if df/dy has its own frame
    plan: Elimination
    slopes: Matrix  # (slots, entries of the pattern)
    factors: Matrix  # (slots, ...) the pivots' reciprocals, U, and L with a unit diagonal
    row: Vector  # scratch, over the unknowns
    column: Vector


def sparse_matrices(pattern: Pattern, plan: Elimination, groups: Indices, slots: int) -> Sparse:
    return Sparse(
        routine=_serve.address,
        states=pattern.states,
        starts=pattern.starts,
        columns=pattern.columns,
        groups=groups,
        plan=plan,
        slopes=np.empty((slots, len(pattern.columns))),
        factors=np.empty((slots, pattern.size + 2 * len(plan.later))),
        row=np.empty(pattern.size),
        column=np.empty(pattern.size),
    )


@Routine
def _serve(sparse: Sparse, task: int, slot: int, a: int, b: int) -> int:
    """The tasks of calls.py, whose arrays are at the addresses a and b."""
    n, slopes, factors = sparse.states, sparse.slopes[slot], sparse.factors[slot]
    x, out = vector_at(a, n), vector_at(b, n)
    if task == SOLVE:
        _solve(sparse.plan, factors, sparse.row, x)
    elif task == MULTIPLY:
        _multiply(sparse, slopes, x, out)
    elif task == FACTOR:
        _assemble(sparse, slopes, x, factors)
        _eliminate(sparse.plan, factors, sparse.row, sparse.column)
    elif task == DIAGONAL:
        _diagonal(sparse, slopes, out)
    elif len(sparse.groups):
        return _differences(sparse, vector_at(a, STATE + 2 * n), slopes)
    else:
        return read_slopes(vector_at(a, STATE + n), b, n, slopes)
    return True


@helper
def _differences(sparse: Sparse, rhs: Array, slopes: Array) -> bool:
    """The states of a group share no row, so one evaluation serves them all."""
    n, groups, y, f = sparse.states, sparse.groups, sparse.row, sparse.column
    largest = keep_point(rhs, y, f)
    group, last = 0, 0
    while group <= last:
        for j in range(n):
            rhs[STATE + j] = stepped(y[j], largest) if groups[j] == group else y[j]
            last = max(last, groups[j])
        if not evaluate(rhs):
            return False
        for i in range(n):
            for e in range(sparse.starts[i], sparse.starts[i + 1]):
                j = sparse.columns[e]
                if groups[j] == group:
                    slopes[e] = usable((rhs[STATE + n + i] - f[i]) / (rhs[STATE + j] - y[j]))
        group += 1
    copy(rhs[STATE:], y)
    return True


@inlined
def _row_times(starts: Indices, columns: Indices, entries: Array, i: int, x: Array) -> float:
    total = 0.0
    for e in range(index(starts[i]), index(starts[i + 1])):
        total += entries[e] * x[index(columns[e])]
    return total


@helper
def _multiply(sparse: Sparse, slopes: Array, x: Array, out: Array) -> None:
    extended = sparse.row
    copy(extended, x)
    for hub in range(len(x), len(extended)):
        extended[hub] = _row_times(sparse.starts, sparse.columns, slopes, hub, extended)
    for i in range(len(x)):
        out[i] = _row_times(sparse.starts, sparse.columns, slopes, i, extended)


@helper
def _diagonal(sparse: Sparse, slopes: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0.0
        for e in range(sparse.starts[i], sparse.starts[i + 1]):
            if sparse.columns[e] == i:
                out[i] = slopes[e]


@inlined
def _parts(plan: Elimination, factors: Array) -> tuple[Array, Array, Array]:
    size, entries = len(plan.turn), len(plan.later)
    return factors[:size], factors[size : size + entries], factors[size + entries :]


@helper
def _assemble(sparse: Sparse, slopes: Array, w: Array, factors: Array) -> None:
    size = len(sparse.row)
    fill(factors[:size], 1.0)
    fill(factors[size:], 0.0)
    for i in range(size):
        weight = w[i] if i < len(w) else 1.0
        for e in range(index(sparse.starts[i]), index(sparse.starts[i + 1])):
            factors[index(sparse.plan.places[e])] -= weight * slopes[e]


@inlined
def _flushed(value: float) -> float:
    return 0.0 if abs(value) < _NEGLIGIBLE else value


@helper
def _eliminate(plan: Elimination, factors: Array, row: Array, column: Array) -> None:
    """Crout's order: row k of U and column k of L, from the earlier unknowns that k meets."""
    pivots, upper, lower = _parts(plan, factors)
    later = plan.later
    for k in range(len(pivots)):
        first, last = index(plan.starts[k]), index(plan.starts[k + 1])
        for e in range(first, last):
            row[index(later[e])], column[index(later[e])] = upper[e], lower[e]
        pivot = pivots[k]
        for meeting in range(index(plan.earlier_starts[k]), index(plan.earlier_starts[k + 1])):
            p, stop = plan.earlier[meeting], plan.earlier_stops[meeting]
            left, above, rest = lower[index(p)], upper[index(p)], stop - p - 1
            pivot -= left * above
            if rest >= _VECTOR_RUN and later[stop - 1] - later[p + 1] == rest - 1:
                add_scaled(row[later[p + 1] :], -left, upper[p + 1 : stop])
                add_scaled(column[later[p + 1] :], -above, lower[p + 1 : stop])
                continue
            for e in range(index(p + 1), index(stop)):
                j = index(later[e])
                row[j] -= left * upper[e]
                column[j] -= above * lower[e]
        pivots[k] = inverse = 1 / (_SMALLEST_PIVOT if abs(pivot) < _SMALLEST_PIVOT else pivot)
        for e in range(first, last):
            j = index(later[e])
            upper[e], lower[e] = _flushed(row[j]), _flushed(column[j] * inverse)


@helper
def _solve(plan: Elimination, factors: Array, work: Array, x: Array) -> None:
    pivots, upper, lower = _parts(plan, factors)
    starts, later, turn = plan.starts, plan.later, plan.turn
    for i in range(len(work)):
        work[index(turn[i])] = x[i] if i < len(x) else 0.0
    for k in range(len(work)):
        known = _flushed(work[k])
        for e in range(index(starts[k]), index(starts[k + 1])):
            work[index(later[e])] -= lower[e] * known
    for k in range(len(work) - 1, -1, -1):
        work[k] = _flushed((work[k] - _row_times(starts, later, upper, k, work)) * pivots[k])
    for i in range(len(x)):
        x[i] = work[index(turn[i])]
