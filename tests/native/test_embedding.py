import numba
import pytest

from fractb.native import embedding
from fractb.native.jit import Routine, helper, inlined


@pytest.mark.parametrize("tested", [((0, 0), (99, 0)), ((0, 0), (0, 1))], ids=["known", "unknown"])
def test_helpers_work_on_a_known_and_an_unknown_numba(monkeypatch, tested):
    monkeypatch.setattr(embedding, "_TESTED", tested)

    @inlined
    def square(x):
        return x * x

    @helper
    def sums(n):
        total = 0
        for k in range(n):
            total += square(k)
        return total, square(0.5) / 0

    def run(n: int) -> int:
        whole, infinite = sums(n)
        return whole + sums(3)[0] + (infinite > 1e308)

    monkeypatch.setattr("fractb.native.cache._folder", lambda: None)
    assert numba.extending.is_jitted(sums) == (tested[1] < tuple(numba.version_info.short))
    assert Routine(run)(5) == 30 + 5 + 1
