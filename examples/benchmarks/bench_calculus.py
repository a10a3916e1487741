"""The derivative of samples, beside pycaputo's L1 rule."""

from functools import partial

import numpy as np
from timing import Row, once, race, versus

import fractb


def calculus(quick):
    from pycaputo.differentiation import caputo, diff
    from pycaputo.grid import Points

    count = 1024 if quick else 16384
    even = np.linspace(0, 1, count)
    jitter = np.r_[0, np.random.default_rng(0).uniform(-0.4, 0.4, count - 1)] / count
    for name, t in (("even", even), ("uneven", even + jitter)):
        samples, exact = np.exp(t), np.sqrt(t) * fractb.mittag_leffler(t, 1, 1.5)
        run = partial(fractb.differintegral, samples, 0.5, t)
        theirs, values = once(partial(diff, caputo.L1(0.5), samples, Points(t[0], t[-1], t)))
        errors = [np.abs(found - exact)[1:].max() for found in (run(), values)]
        assert errors[0] < errors[1] < 1e-3, "the answers differ"
        (ours,) = race(run, seconds=0 if quick else 1)
        yield Row(
            f"`differintegral` is faster than pycaputo's L1, {count:,} {name} samples",
            theirs / ours,
            f"{versus(ours, theirs)}; errors {errors[0]:.0e} and {errors[1]:.0e}",
            at_least=100,
        )
