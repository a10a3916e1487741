"""Problems with known solutions, shared by the tests."""

import json
import math
from pathlib import Path

import mpmath
import numpy as np
from pymittagleffler import mittag_leffler

import fractb

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
BUILTIN = ("noutchie", "gupta", "umana", "nirwani", "pulmonary")
MIXED = (0.9, 0.8, 0.7)


def case_id(case):
    return f"{case['model']}-{case.get('scenario')}-{case['order']}"


def ml(z, a, b=1.0):
    """The Mittag-Leffler function, to about 1e-14."""
    return mittag_leffler(np.asarray(z, dtype=complex), a, b).real


def ml_series(z, a, b=1.0):
    """The same from its power series in 80 digits, where the last digits matter."""
    with mpmath.workdps(80):
        total, k = mpmath.mpf(0), 0
        while True:
            term = mpmath.mpf(z) ** k * mpmath.rgamma(mpmath.mpf(a) * k + b)
            total, k = total + term, k + 1
            if abs(term) < 1e-25 and k > 5:
                return float(total)


def relaxation(a, k=1.0):
    """D^a y = -k y, whose solution is E_a(-k t^a)."""
    return fractb.Model({"y": "-k*y"}, {"y": [1] + [0] * (math.ceil(a) - 1)}, {"k": k}, a)


def diethelm(a):
    """The test equation of Diethelm, Ford and Freed (2004), and its solution."""
    equation = (
        "40320/gamma(9 - a)*t^(8 - a) - 3*gamma(5 + a/2)/gamma(5 - a/2)*t^(4 - a/2)"
        " + 9/4*gamma(a + 1) + (3/2*t^(a/2) - t^4)^3 - abs(y)^(3/2)"
    )
    model = fractb.Model({"y": equation}, {"y": [0] * math.ceil(a)}, {"a": a}, a, t_end=1)
    return model, lambda t: np.array([(1.5 * t ** (a / 2) - t**4) ** 2])


def stiff():
    """D^0.5 y = K y + g with an eigenvalue near -1e4, and its solution."""
    exact = {"u": "1 + 0.5*t^0.5 + 0.8*t", "v": "1 + t^1.5 + t^2.5", "w": "1 + t^2 + t^2.5"}
    equations = {
        "x": "-10000.6*(x - u) + 1.2*(z - w) + 0.5*gamma(1.5) + 0.8/gamma(1.5)*t^0.5",
        "y": "-0.15*(x - u) - 0.28*(y - v) - 0.2*(z - w) + gamma(2.5)*t + gamma(3.5)/2*t^2",
        "z": "(x - u) - 0.5*(y - v) - 1.8*(z - w) + 2/gamma(2.5)*t^1.5 + gamma(3.5)/2*t^2",
    }
    model = fractb.Model(equations, [1, 1, 1], order=0.5, definitions=exact, t_end=1)
    return model, lambda t: 1 + np.array([0.5 * t**0.5 + 0.8 * t, t**1.5 + t**2.5, t**2 + t**2.5])


def step_response(t, a, start):
    """The solution of D^a y = -y + step(t - start) from 0."""
    late = np.maximum(t - start, 0.0)
    return 1 - ml(-(late**a), a)


def random_quadratic(seed, orders=None):
    """A seeded system of two or three states with linear and quadratic terms."""
    rng = np.random.default_rng(seed)
    states = "xyz"[: rng.integers(2, 4)]
    monomials = ["1", *states, *(f"{a}*{b}" for a in states for b in states if a <= b)]
    equations = {
        state: " + ".join(f"({rng.normal():.2f})*{m}" for m in monomials if rng.random() < 0.6)
        or "0"
        for state in states
    }
    initial = [round(rng.uniform(-1, 1), 2) * (rng.random() < 0.8) for _ in states]
    choices = rng.choice([0.3, 0.5, 0.6, 0.75, 0.9, 1.0], len(states)).tolist()
    return fractb.Model(equations, initial, order=orders or (choices if seed % 2 else choices[0]))
