"""The fixed-step methods."""

import tracemalloc
from functools import partial

import baselines
import numpy as np
from timing import ORDERS, Row, agree, race, versus

import fractb

MODEL = fractb.load("noutchie").replace(order=ORDERS)
TIMES = np.linspace(0, 50, 200)


def fixed(method, steps, model=MODEL, **options):
    return partial(fractb.solve, model, method=method, steps=steps, **options)


def fixed_steps(quick):
    for steps, target in [(512, 1)] if quick else [(4096, 500), (16384, 5000)]:
        theirs, end = baselines.pycaputo_pece(steps)
        agree(fixed("adams", steps)().y[:, -1], end, 1e-8)
        (ours,) = race(fixed("adams", steps))
        yield Row(
            f"`adams` is faster than pycaputo's PECE, {steps:,} steps",
            theirs / ours,
            versus(ours, theirs),
            target,
        )
    steps = 2**14 if quick else 2**20
    agree(fixed("adams", steps, order=1)().y[:, -1], baselines.heun(steps, 50.0), 1e-3)
    for kept, options in (("every step", {}), ("200 times", {"t_eval": TIMES})):
        ours, limit = race(
            fixed("adams", steps, **options), partial(baselines.heun, steps, 50.0), seconds=4
        )
        measure = f"`adams` step over a compiled Heun step, {steps:,} steps, {kept} kept"
        yield Row(measure, ours / limit, versus(ours / steps, limit / steps), at_most=5)


def scaling(quick):
    steps = 10**3 if quick else 10**6
    for method in ("adams", "gl", "trapezoid", "gl-implicit"):
        long, short = race(
            fixed(method, 10 * steps, t_eval=TIMES), fixed(method, steps, t_eval=TIMES)
        )
        yield Row(
            f"`{method}`, {10 * steps:,} steps over {steps:,}",
            long / short,
            versus(long, short),
            at_most=12,
        )
    peaks = []
    for count in (10 * steps, steps // 10 if not quick else steps):
        tracemalloc.start()
        fixed("adams", count, t_eval=TIMES)()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    detail = f"{peaks[0] / 1e3:.0f} kB against {peaks[1] / 1e3:.0f} kB allocated"
    yield Row(
        "peak memory, 10^7 steps over 10^5, 200 times kept",
        peaks[0] / peaks[1],
        detail,
        at_most=1.2,
    )
    large, small = baselines.age_structured(10 if quick else 50), baselines.age_structured(5)
    agree(fixed("adams", 16384, large)().y[:, -1], fractb.solve(large).y[:, -1], 1e-3)
    many, few = race(*(fixed("adams", 16384, model, t_eval=TIMES) for model in (large, small)))
    yield Row(
        "`adams`, 200 states over 20, 16,384 steps", many / few, versus(many, few), at_most=12
    )
