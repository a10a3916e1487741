"""Sweeps, and compare with many different orders."""

from functools import partial

import baselines
import numpy as np
from timing import ORDERS, Row, duration, race, versus

import fractb

MODEL = fractb.load("noutchie").replace(order=ORDERS)


def sweeps(quick):
    orders = np.linspace(0.5, 1, 40 if quick else 1000)
    one, two = (partial(fractb.sweep, MODEL, order=orders, workers=workers) for workers in (1, 2))
    result = two()
    np.testing.assert_array_equal(one().y, result.y)
    np.testing.assert_array_equal(
        result.y[7], fractb.solve(MODEL, order=orders[7], t_eval=result.t).y
    )
    serial, parallel = race(one, two, seconds=0 if quick else 10)
    theirs, _ = baselines.pycaputo_pece(512 if quick else 4096)
    measure = f"sweep of {len(orders):,} orders, two workers, over one 4,096-step pycaputo solve"
    yield Row(measure, parallel / theirs, versus(parallel, theirs), at_most=0.1)
    yield Row(
        "two workers are faster than one", serial / parallel, f"one takes {duration(serial)}", 1.8
    )


def comparisons(quick):
    model, terms = baselines.age_structured(2), 4 if quick else 8
    fitted = (0.91234, 0.87651, 0.95317, 0.82749, 0.78963, 0.93581, 0.85127, 0.89473)
    many, one = (partial(fractb.compare, model, order=a, terms=terms) for a in (fitted, 0.9))
    assert many().passed
    different, common = race(many, one, seconds=0)
    measure = "`compare` on eight states, eight five-digit orders over one common order"
    yield Row(measure, different / common, versus(different, common), at_most=3)
