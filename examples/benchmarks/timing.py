"""Timing, and the rows of the results table."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

ORDERS = (0.9, 0.8, 0.7)


class Row(NamedTuple):
    measure: str
    value: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "×"

    def markdown(self, judged: bool) -> str:
        target = ""
        if self.at_least is not None:
            target = f"≥ {self.at_least:,g}" + " **missed**" * (
                judged and self.value < self.at_least
            )
        if self.at_most is not None:
            target = f"≤ {self.at_most:,g}" + " **missed**" * (judged and self.value > self.at_most)
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.measure} | {value}{self.unit} | {target} | {self.detail} |"


def race(*runs: Callable[[], Any], seconds: float = 1.5) -> list[float]:
    """Each run's best time. They take turns, so that a busy spell slows all alike."""
    best, started = [np.inf] * len(runs), time.perf_counter()
    for run in runs:
        run()
    for repeat in range(200):
        for k, run in enumerate(runs):
            best[k] = min(best[k], once(run)[0])
        if repeat >= 2 and time.perf_counter() - started > seconds:
            break
    return best


def once(run: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = run()
    return time.perf_counter() - started, result


def versus(first: float, second: float) -> str:
    return f"{duration(first)} against {duration(second)}"


def duration(seconds: float) -> str:
    unit, size = next(
        ((u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= s), ("ns", 1e-9)
    )
    return f"{seconds / size:.3g} {unit}"


def agree(ours: Any, theirs: Any, rtol: float) -> None:
    np.testing.assert_allclose(ours, theirs, rtol=rtol, err_msg="the answers differ")
