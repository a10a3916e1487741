"""A sparse Jacobian's pattern, with what is worked out from it once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fractb.model.tape.structure import Pattern
from fractb.native.lanes import LANES
from fractb.native.record import Indices
from fractb.solvers.linear.elimination import Elimination, plan

SMALL = LANES  # the most states of small.py, whose full matrices are faster than any sparse ones


@dataclass(frozen=True, eq=False)
class Layout:
    pattern: Pattern

    @classmethod
    def of_keys(cls, keys: Indices, n: int) -> "Layout":
        """With the entries row * n + column, and the diagonal."""
        rows, columns = np.divmod(np.union1d(keys, np.arange(n, dtype=np.int64) * (n + 1)), n)
        return cls(Pattern(n, np.searchsorted(rows, np.arange(n + 1)).astype(np.int64), columns))

    @cached_property
    def rows(self) -> Indices:
        return self.pattern.rows

    @cached_property
    def keys(self) -> Indices:
        return self.rows * self.pattern.size + self.pattern.columns

    @cached_property
    def plan(self) -> Elimination:
        return plan(self.pattern)

    @cached_property
    def groups(self) -> Indices:
        """Group columns that share no row (Curtis, Powell and Reid, 1974)."""
        pattern = self.pattern
        if np.diff(pattern.starts).max() == pattern.size:  # a full row
            return np.arange(pattern.size, dtype=np.int64)
        rows_of: list[list[int]] = [[] for _ in range(pattern.size)]
        for i, j in zip(pattern.rows.tolist(), pattern.columns.tolist(), strict=True):
            rows_of[j].append(i)
        present = [0] * pattern.size  # the groups in each row, as bits
        groups = []
        for rows in rows_of:
            taken = 0
            for i in rows:
                taken |= present[i]
            lowest_free = ~taken & (taken + 1)
            for i in rows:
                present[i] |= lowest_free
            groups.append(lowest_free.bit_length() - 1)
        return np.array(groups, dtype=np.int64)
