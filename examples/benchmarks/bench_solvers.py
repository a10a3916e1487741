"""Collocation on small systems, beside SciPy's solvers at order 1."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import baselines
import numpy as np
from scipy.integrate import solve_ivp
from timing import ORDERS, Row, agree, race, versus

import fractb

MODEL = fractb.load("noutchie").replace(order=ORDERS)
_BEST_SOLVE = f"""
import timeit, fractb
model = fractb.load("noutchie")
run = lambda: fractb.solve(model, 50, order={ORDERS}, rtol=1e-10)
print(min(timeit.repeat(run, number=1, repeat=1000)), *run().y[:, -1])
"""


def _ordinary(rhs, start, method):
    return partial(solve_ivp, rhs, (0, 50), start, method, rtol=1e-10, atol=1e-12)


def _noutchie(t, y):
    """For one point or for many."""
    return np.array(baselines.noutchie_rates(*y))


def collocation(quick):
    seconds, umana = 0 if quick else 2, fractb.load("umana").replace(order=0.9)
    for model, rhs, start, method in (
        (MODEL, baselines.noutchie, baselines.NOUTCHIE_START, "DOP853"),
        (umana, baselines.umana, baselines.UMANA_START, "Radau"),
    ):
        ordinary = _ordinary(rhs, start, method)
        agree(fractb.solve(model, order=1, rtol=1e-10).y[:, -1], ordinary().y[:, -1], 1e-7)
        ours, theirs = race(partial(fractb.solve, model, rtol=1e-10), ordinary, seconds=seconds)
        measure = f"collocation on `{model.name}` over SciPy's {method} at order 1, rtol 1e-10"
        yield Row(measure, ours / theirs, versus(ours, theirs), at_most=0.5)
    start = baselines.NOUTCHIE_START
    for vectorized, target in (False, 2.5), (True, 1):
        options = {"rtol": 1e-10, "vectorized": vectorized}
        run = partial(fractb.solve_fde, _noutchie, (0, 50), start, ORDERS, **options)
        agree(run().y[:, -1], fractb.solve(MODEL).y[:, -1], 1e-7)
        ours, theirs = race(run, _ordinary(_noutchie, start, "DOP853"), seconds=seconds)
        measure = f"`solve_fde`, `{vectorized=}`, over DOP853 with the same NumPy function"
        yield Row(measure, ours / theirs, versus(ours, theirs), at_most=target)


def against(checkout):
    """This fractb and another version take turns, each in a process that starts in its folder."""
    folders = Path(fractb.__file__).parents[1], Path(checkout)
    command = [sys.executable, "-c", _BEST_SOLVE]
    turns = [[subprocess.check_output(command, cwd=f).split() for f in folders] for _ in range(4)]
    ours, theirs = np.array(turns, dtype=float).min(axis=0)
    agree(ours[1:], theirs[1:], 1e-9)
    measure = "collocation on `noutchie`, rtol 1e-10, over the other version"
    yield Row(measure, ours[0] / theirs[0], versus(ours[0], theirs[0]))
