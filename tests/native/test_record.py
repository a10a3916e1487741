import numba
import numpy as np
import pytest

from fractb.native.jit import Routine, call, helper
from fractb.native.record import Indices, Matrix, Record, Tensor


class Tally(Record):
    total: float = 0.0
    calls: int = 0
    seen: bool = False


class Table(Record):
    values: Matrix
    cube: Tensor
    rows: Indices
    tally: Tally


def table():
    cube = np.arange(24.0).reshape(2, 3, 4)
    rows = np.array([2, 0], dtype=np.int64)
    return Table(values=np.arange(6.0).reshape(3, 2), cube=cube, rows=rows, tally=Tally(calls=5))


@helper
def add_rows(table, factor):
    for row in table.rows:
        table.tally.total += factor * table.values[row][1] + table.cube[1, row, 1:][2]
        table.values[row, 0] = -1
    table.tally.calls += 1
    table.tally.seen = not table.tally.seen


def test_a_kernel_and_python_share_a_record():
    @Routine
    def apart(table: Table, factor: float, extra: int) -> int:
        add_rows(table, factor)
        return len(table.values) + extra

    shared = table()
    run = numba.njit(lambda address, table: call(address, table, 0.5, 4))
    assert run(apart.address, shared) == 7
    assert (shared.tally.total, shared.tally.calls, shared.tally.seen) == (3 + 23 + 15, 6, True)
    assert shared.values[:, 0].tolist() == [-1, 2, -1]
    shared.values = np.zeros((9, 2))
    assert run(apart.address, shared) == 13


def test_a_field_that_a_kernel_would_misread_is_refused():
    for wrong in (np.zeros(3), np.zeros((3, 2)).T, np.zeros((3, 2), dtype=np.int64)):
        with pytest.raises(TypeError, match="values"):
            table().values = wrong
    with pytest.raises(TypeError, match="tally"):
        table().tally = table()
    with pytest.raises(TypeError, match="totl"):
        Tally(totl=1)
