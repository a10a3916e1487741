"""Conserved totals c·y, as rows c."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import lcm

import numpy as np

from fractb.checks import Array
from fractb.model.conservation import echelon, simple_ratio

_MOST_COMBINED = 6  # laws, for all their sums and differences to be tried
_LARGEST_WEIGHT = 12  # 2*S + I reads better than S + 0.5*I, but 100*S + 37*I does not


def pivoted(laws: Array, first: Sequence[int]) -> Array:
    """The same totals in reduced echelon form, with the pivots among these states if possible."""
    columns = [*first, *sorted(set(range(laws.shape[1])) - set(first))]
    result = np.empty_like(laws)
    result[:, columns] = echelon(laws[:, columns])
    return result


def as_written(laws: Array) -> list[Array]:
    """The same totals as a reader would choose them: plain sums before weighted ones."""
    chosen: list[Array] = []
    for law in sorted(map(_whole_numbers, _combinations(laws)), key=_awkwardness):
        if len(chosen) < len(laws) and np.linalg.matrix_rank([*chosen, law]) > len(chosen):
            chosen.append(law)
    return chosen


def _combinations(laws: Array) -> Iterator[Array]:
    yield from laws
    if 1 < len(laws) <= _MOST_COMBINED:
        yield from pivoted(laws, range(laws.shape[1])[::-1])
        # In echelon form, a total whose weights are all 1, 0 or -1 has such shares of the rows.
        for shares in product((1, 0, -1), repeat=len(laws)):
            if np.isin(law := np.round(shares @ laws, 12), (1, 0, -1)).all() and law.any():
                yield law


def _whole_numbers(law: Array) -> Array:
    law = law / law[np.flatnonzero(law)[0]]
    scaled = law * float(lcm(*(simple_ratio(weight).denominator for weight in law[law != 0])))
    return np.round(scaled) if np.abs(scaled).max() <= _LARGEST_WEIGHT else law


def _awkwardness(law: Array) -> tuple[int, int, int]:
    weights = law[law != 0]
    return int((np.abs(weights) != 1).sum()), int((weights < 0).sum()), len(weights)
