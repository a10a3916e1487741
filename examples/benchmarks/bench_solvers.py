"""The steppers, collocation and sweeps."""

import tracemalloc
from functools import partial

import baselines
import numpy as np
from scipy.integrate import solve_ivp
from timing import ORDERS, Row, agree, duration, race, versus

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
        yield Row(measure, ours / limit, versus(ours / steps, limit / steps), at_most=10)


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
    many, few = race(partial(fractb.solve, large), partial(fractb.solve, small))
    yield Row("collocation, 200 states over 20, rtol 1e-8", many / few, versus(many, few))


def collocation(quick):
    cases = [
        (MODEL, baselines.noutchie, baselines.NOUTCHIE_START, "DOP853"),
        (fractb.load("umana").replace(order=0.9), baselines.umana, baselines.UMANA_START, "Radau"),
    ]
    for model, rhs, start, method in cases:
        ordinary = partial(solve_ivp, rhs, (0, 50), start, method, rtol=1e-10, atol=1e-12)
        agree(fractb.solve(model, order=1, rtol=1e-10).y[:, -1], ordinary().y[:, -1], 1e-7)
        ours, theirs = race(
            partial(fractb.solve, model, rtol=1e-10), ordinary, seconds=0 if quick else 2
        )
        measure = f"collocation on `{model.name}` over SciPy's {method} at order 1, rtol 1e-10"
        yield Row(measure, ours / theirs, versus(ours, theirs), at_most=0.5)
    plain = partial(
        fractb.solve_fde, baselines.noutchie, (0, 50), baselines.NOUTCHIE_START, ORDERS, rtol=1e-10
    )
    agree(plain().y[:, -1], fractb.solve(MODEL).y[:, -1], 1e-7)
    ordinary = partial(
        solve_ivp,
        baselines.noutchie,
        (0, 50),
        baselines.NOUTCHIE_START,
        "DOP853",
        rtol=1e-10,
        atol=1e-12,
    )
    ours, theirs = race(plain, ordinary, seconds=0 if quick else 1)
    yield Row(
        "`solve_fde` with a Python function over the same DOP853 run",
        ours / theirs,
        versus(ours, theirs),
    )


def sweeps(quick):
    orders = np.linspace(0.5, 1, 40 if quick else 1000)
    one, two = (partial(fractb.sweep, MODEL, order=orders, workers=workers) for workers in (1, 2))
    np.testing.assert_array_equal(one().y, two().y)
    serial, parallel = race(one, two, seconds=0 if quick else 10)
    theirs, _ = baselines.pycaputo_pece(512 if quick else 4096)
    measure = f"sweep of {len(orders):,} orders, two workers, over one 4,096-step pycaputo solve"
    yield Row(measure, parallel / theirs, versus(parallel, theirs), at_most=1)
    yield Row(
        "two workers are faster than one", serial / parallel, f"one takes {duration(serial)}", 1.7
    )
