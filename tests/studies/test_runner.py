import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from fractb.studies.runner import Runner


def test_results_keep_their_order_when_the_first_task_ends_last():
    last_done = threading.Event()

    def square(k):
        if k == 0:
            assert last_done.wait(30)
        if k == 99:
            last_done.set()
        return k * k

    assert Runner.of(2).map(square, range(100), "squares") == [k * k for k in range(100)]


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_is_raised_and_stops_the_rest(workers):
    started = []

    def work(k):
        started.append(k)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        Runner.of(workers).map(work, range(1000), "quotients")
    assert len(started) <= 8


def test_a_given_executor_is_used_and_left_open():
    with ThreadPoolExecutor(1, "theirs") as pool:
        runner = Runner.of(executor=pool)
        for _ in range(2):
            names = runner.map(lambda _: threading.current_thread().name, [1, 2], "names")
            assert names == ["theirs_0"] * 2
