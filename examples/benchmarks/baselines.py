"""The same equations written by hand, for the peers and baselines."""

from functools import cache

import numba
import numpy as np
from timing import ORDERS, once

import fractb

NOUTCHIE_START = (96.0, 3.0, 1.0)
UMANA_START = (50.0, 20.0, 10.0, 15.0, 20.0)


def noutchie_rates(S, E, I):
    new = 0.103125 * S * I
    return (
        0.25 - new - 0.1 * S,
        0.98 * new + 0.8 * I - 0.104 * E,
        0.02 * new + 0.004 * E - 1.078 * I,
    )


def noutchie(t, y):
    return np.array(noutchie_rates(*y.tolist()))


def umana(t, y):
    S, E, I, Id, R = y.tolist()
    new = 2 * (I + Id) * S
    return np.array(
        [
            2000 - new - 0.02 * S + 0.2 * R,
            new - 0.07 * E,
            0.05 * E - 2.02 * I,
            1.8 * I - 0.385 * Id,
            0.2 * I - 0.22 * R,
        ]
    )


_compiled_rates = numba.njit(noutchie_rates)


@numba.njit
def heun(steps, end):
    """Predictor and corrector with no memory, all in registers: the limit for a PECE step."""
    h = end / steps
    S, E, I = NOUTCHIE_START
    for _ in range(steps):
        a, b, c = _compiled_rates(S, E, I)
        p, q, r = _compiled_rates(S + h * a, E + h * b, I + h * c)
        S, E, I = S + h / 2 * (a + p), E + h / 2 * (b + q), I + h / 2 * (c + r)
    return S, E, I


@cache
def pycaputo_pece(steps):
    """The seconds that pycaputo takes on noutchie, and its state at t = 50."""
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.fode.caputo import PECE
    from pycaputo.stepping import evolve

    method = PECE(
        ds=tuple(map(CaputoDerivative, ORDERS)),
        control=make_fixed_controller(50 / steps, tfinal=50.0),
        source=noutchie,
        y0=(np.array(NOUTCHIE_START),),
        corrector_iterations=1,
    )
    return once(lambda: list(evolve(method, dtinit=50 / steps))[-1].y)


def age_structured(groups):
    """An SEIR model with ageing and one force of infection, with four states a group."""
    flows, initial = [{"to": "S0", "rate": "births"}], {}
    for k in range(groups):
        initial |= {f"S{k}": 1000 / groups, f"E{k}": 0, f"I{k}": 5 / groups, f"R{k}": 0}
        flows += [
            {"from": f"S{k}", "to": f"E{k}", "rate": f"{1.5 - k / groups:.3f}*force*S{k}"},
            {"from": f"E{k}", "to": f"I{k}", "rate": f"sigma*E{k}"},
            {"from": f"I{k}", "to": f"R{k}", "rate": f"gamma*I{k}"},
        ]
        for kind in "SEIR":
            older = f"{kind}{k + 1}" if k + 1 < groups else None
            flows.append({"from": f"{kind}{k}", "to": older, "rate": f"ageing*{kind}{k}"})
    force = "beta*(" + " + ".join(f"I{k}" for k in range(groups)) + ")"
    parameters = {"births": 12.5, "beta": 0.001, "sigma": 0.5, "gamma": 0.25, "ageing": groups / 80}
    orders = [0.9, 0.8, 0.7, 0.9] * groups
    return fractb.Model(
        None, initial, parameters, orders, flows=flows, definitions={"force": force}, t_end=50
    )
