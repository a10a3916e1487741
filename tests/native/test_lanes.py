import numpy as np
import pytest

from fractb.native.jit import Routine
from fractb.native.lanes import LANES, Lanes, exp, highest, larger, smaller, total, where
from fractb.native.record import Record
from fractb.native.views import Blocks, Grid, Integers, Numbers, Rows, window


class Sheet(Record):
    x: Lanes
    blocks: Blocks
    grid: Grid
    picks: Integers
    rows: Rows
    numbers: Numbers


@Routine
def formulas(sheet: Sheet) -> int:
    x, rows, numbers = sheet.x, sheet.rows, sheet.numbers
    rows[0] = (2 - x) * x / 3 + abs(x) ** 0.3 - exp(x) / sheet.blocks[1, 2]
    rows[1] = x @ sheet.blocks[sheet.picks[1]]
    rows[2] = x @ window(sheet.grid, 1, 3, 4)
    rows[3] = where(x, larger(x, 0.5), -7.0)
    rows[4] = 1.5
    rows[4] -= smaller(x, rows[0])
    rows[4, 5] = sheet.blocks[2, 1, 9]
    numbers[0], numbers[1] = total(x), highest(x)
    numbers[2] = x[sheet.picks[0]] + sheet.grid[2][7] + len(sheet.blocks[0]) + len(sheet.grid[0])
    sheet.x = x + 1
    return larger(len(rows), 2)


def test_lanes_compute_as_numpy_does():
    rng = np.random.default_rng(0)
    x, blocks, grid = (rng.normal(size=size) for size in (LANES, (3, 12, LANES), (5, 40)))
    sheet = Sheet(
        x=x.copy(),
        blocks=blocks,
        grid=grid,
        picks=np.array([11, 2], dtype=np.int64),
        rows=np.empty((5, LANES)),
        numbers=np.empty(3),
    )
    assert formulas(sheet) == 5
    first = (2 - x) * x / 3 + abs(x) ** 0.3 - np.exp(x) / blocks[1, 2]
    last = 1.5 - np.minimum(x, first)
    last[5] = blocks[2, 1, 9]
    rows = [
        first,
        x[:12] @ blocks[2],
        x[:4] @ grid[1:, 3:19],
        np.where(x > 0, x.clip(0.5), -7),
        last,
    ]
    np.testing.assert_allclose(sheet.rows, rows, rtol=1e-13)
    np.testing.assert_allclose(sheet.numbers, [x.sum(), x.max(), x[11] + grid[2, 7] + 52])
    np.testing.assert_array_equal(sheet.x, x + 1)
    with pytest.raises(TypeError, match="rows"):
        sheet.rows = np.empty((5, LANES - 1))
