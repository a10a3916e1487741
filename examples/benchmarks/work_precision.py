"""Error at t = 50 against run time, for every method and for pycaputo."""

from functools import partial

import baselines
import matplotlib.pyplot as plt
import numpy as np
from timing import ORDERS, race

import fractb


def draw(quick):
    model = fractb.load("noutchie").replace(order=ORDERS)
    truth = fractb.solve(model, rtol=1e-13, atol=1e-15).y[:, -1]
    steps = [4**k for k in range(4, 6 if quick else 11)]
    ladders = {"collocation": [{"rtol": 10.0**-k} for k in (3, 5, 6, 7, 8)]}
    ladders |= {
        name: [{"steps": n} for n in steps] for name in ("adams", "trapezoid", "gl", "gl-implicit")
    }
    points = {}
    for method, settings in ladders.items():
        runs = [partial(fractb.solve, model, method=method, t_eval=[50], **s) for s in settings]
        points[method] = list(
            zip(
                race(*runs, seconds=0 if quick else 1),
                (run().y[:, -1] for run in runs),
                strict=True,
            )
        )
    points["pycaputo PECE"] = [baselines.pycaputo_pece(n) for n in ([512] if quick else steps[:4])]
    figure, axes = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
    colours = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000")
    for (label, runs), colour, marker in zip(points.items(), colours, "osD^vx", strict=True):
        errors = [np.abs(end / truth - 1).max() for _, end in runs]
        axes.loglog(
            [seconds for seconds, _ in runs],
            errors,
            marker=marker,
            markersize=4,
            color=colour,
            label=label,
        )
    axes.set(
        xlabel="run time (s)",
        ylabel="relative error at t = 50",
        title="noutchie, orders 0.9, 0.8, 0.7",
    )
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, loc="lower right")
    return figure
