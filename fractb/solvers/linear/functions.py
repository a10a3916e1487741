"""What a user says of a function's Jacobian: jac_sparsity, and jac, full or sparse."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

import fractb.checks as checks
import fractb.limits as limits
from fractb.checks import Array
from fractb.errors import ModelError, warn
from fractb.native.callbacks import UserFunction, python_function
from fractb.native.frame import Function, new_frame
from fractb.native.record import Indices
from fractb.solvers.linear.layout import SMALL, Layout
from fractb.solvers.linear.structure import Pattern
from fractb.solvers.problem import FunctionProblem

Outcome = TypeVar("Outcome")

STEP = 1e-7  # of a difference, relative to the state's size ...
SMALLEST_SHARE = 1e-3  # ... which is at least this share of the largest
# jac is not believed if its largest entry is over _TOO_LARGE times that measured, plus _SLIGHT.
_TOO_LARGE, _SLIGHT = 10, 1e-3
_MOST_RESTARTS = 8


class _NewEntries(Exception):
    """jac has entries outside the pattern. Their keys, row * states + column, are args[0]."""


def run_with_jacobian(
    problem: FunctionProblem, run: Callable[[FunctionProblem], Outcome]
) -> Outcome:
    """run(problem), with its sparsity checked and made a Layout, and only a jac that is sound.

    A sparse matrix may leave out entries that happen to be 0. When one turns up that the pattern
    lacks, the run starts again with it.
    """
    keys = _keys_of(problem)
    for _ in range(_MOST_RESTARTS):
        layout = None if keys is None else Layout(_pattern(keys, len(problem.orders)))
        try:
            return run(_with_sound_jac(replace(problem, sparsity=layout)))
        except _NewEntries as found:
            keys = np.unique(np.r_[keys, found.args[0]])
    if len(problem.orders) <= limits.IMPLICIT_STATES:
        return run(_with_sound_jac(replace(problem, sparsity=None)))
    raise ModelError(
        "the entries of the sparse jac keep moving; give jac_sparsity too, with every entry that "
        "can be non-zero"
    )


def sparse_jac(jac: UserFunction, pattern: Pattern) -> Function:
    """A frame whose outputs are the entries of jac, in the pattern's order."""
    n = pattern.states
    bare = Function(new_frame(n, len(pattern.columns)), states=n)
    t, y, outputs = bare.t, bare.y[:, 0], bare.f[:, 0]
    known = np.append(pattern.rows * n + pattern.columns, n * n)
    latest = places = np.empty(0, dtype=np.int64)

    def call() -> None:
        nonlocal latest, places
        keys, values = _entries("jac", _called(jac, t[0], y), n)
        if not np.array_equal(keys, latest):
            latest, places = keys, np.searchsorted(known, keys)
            if (new := known[places] != keys).any():
                raise _NewEntries(keys[new])
        outputs[:] = np.bincount(places, values, len(outputs))

    return replace(python_function(bare.frame, call), states=n)


def difference_steps(y: Array) -> Array:
    """The steps of differences at y."""
    return np.asarray(STEP * (np.abs(y) + (SMALLEST_SHARE * np.abs(y).max() or 1)))


def _called(jac: UserFunction, t: float, y: Array) -> Any:
    return jac.fun(t, y.copy(), *jac.args)


def _entries(name: str, matrix: Any, n: int) -> tuple[Indices, Array]:
    """The keys and values that a sparse matrix stores, or those of a full one that are not 0."""
    if not hasattr(matrix, "tocoo"):
        matrix = np.atleast_2d(matrix if name == "jac" else checks.real_array(name, matrix))
    if matrix.shape != (n, n) or matrix.dtype.kind not in "fiub":
        raise ModelError(
            f"{name} must be a real matrix shaped {(n, n)} to match y0; got {matrix.dtype} "
            f"shaped {matrix.shape}"
        )
    if isinstance(matrix, np.ndarray):
        keys = np.flatnonzero(matrix).astype(np.int64)
        return keys, np.ravel(matrix)[keys].astype(float)
    entries = matrix.tocoo()
    return entries.row.astype(np.int64) * n + entries.col, entries.data.astype(float)


def _keys_of(problem: FunctionProblem) -> Indices | None:
    """Where df/dy has entries, or None if it is to be kept in full."""
    n, y, jac = len(problem.orders), problem.initial, problem.jac
    found = [] if problem.sparsity is None else [_entries("jac_sparsity", problem.sparsity, n)[0]]
    if jac is not None and (found or n > SMALL):
        first = _called(jac, problem.start, y)
        if found or hasattr(first, "tocoo"):
            # States that start at 0, or alike, hide entries.
            nearby = y + difference_steps(y) * np.random.default_rng(0).uniform(1, 2, n)
            found += [
                _entries("jac", m, n)[0] for m in (first, _called(jac, problem.start, nearby))
            ]
    diagonal = np.arange(n, dtype=np.int64) * (n + 1)
    return np.unique(np.concatenate([*found, diagonal])) if found else None


def _pattern(keys: Indices, n: int) -> Pattern:
    rows, columns = np.divmod(keys, n)
    return Pattern(n, np.searchsorted(rows, np.arange(n + 1)).astype(np.int64), columns)


def _with_sound_jac(problem: FunctionProblem) -> FunctionProblem:
    """A far too large jac makes Newton's updates tiny, which would pass for convergence."""
    n, t, y, layout = len(problem.orders), problem.start, problem.initial, problem.sparsity
    if problem.jac is None or (layout is None and n > limits.IMPLICIT_STATES):
        return problem
    rhs, sizes, measured = problem.rhs(), difference_steps(y), 0.0
    f, groups = rhs(t, y, n), np.arange(n) if layout is None else layout.groups
    rows = None if layout is None else layout.pattern.rows
    for group in range(groups.max() + 1):
        change = np.abs(rhs(t, y + sizes * (groups == group), n) - f)
        if layout is None:
            slopes = change / sizes[group]
        else:
            columns = layout.pattern.columns
            slopes = (change[rows] / sizes[columns])[groups[columns] == group]
        measured = np.maximum(measured, slopes.max())
    if layout is None:
        given = problem.jac.bind()(t, y, n * n)
    else:
        given = sparse_jac(problem.jac, layout.pattern)(t, y, len(layout.pattern.columns))
    if np.abs(given).max() > _TOO_LARGE * measured + _SLIGHT:
        warn("jac does not match fun at the start, so finite differences are used", UserWarning)
        return replace(problem, jac=None)
    return problem
