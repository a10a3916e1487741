"""Notice a step that is too long for the scheme, even where its numbers are still finite.

At a few states along the run, a cheap estimate of the spectral radius of diag(h^a) df/dy screens
for trouble. Where it is not small, each eigenvalue z is put to the scheme: on D^a y = (z/h^a) y
it has a growing mode for each zero of its characteristic function inside the unit disc.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np

from fractb.checks import Array
from fractb.native.frame import Function, failure_of
from fractb.solvers.evaluation import spectral_radii
from fractb.solvers.fixed.schemes import Scheme
from fractb.solvers.fixed.tables import Mixture
from fractb.solvers.problem import Problem

_LAGS = 8192
_CIRCLE = 0.997  # modes that grow by less than 0.3% a step are left to the accuracy checks


def sample_steps(problem: Problem, steps: int) -> Any:
    """The steps to examine.

    They double from the start, where stiffness is often worst, and are also spread evenly:
    densely and just after each breakpoint if f depends on t, which can make it stiff for a moment.
    """
    even = 16 if problem.autonomous else min(max(steps // 16, 16), 4096)
    breaks = (np.array(problem.breakpoints()[:4096]) - problem.start) / (
        problem.end - problem.start
    )
    doubling = 4 ** np.arange((steps.bit_length() + 1) // 2)
    spread = steps * np.arange(even + 1) // even
    chosen = np.r_[doubling, spread, (steps * breaks).astype(np.int64) + 1, _runs(steps).ravel()]
    return np.unique(np.minimum(chosen, steps))


def _runs(steps: int) -> Any:
    """Six steps in a row, early and at the end."""
    ends = np.array([max(steps // 8, 5), steps] if steps >= 5 else [], dtype=np.int64)
    return ends[:, None] - np.arange(6)


def ringing(problem: Problem, steps: int, numbers: Array, y: Array) -> str | None:
    """A zigzag from step to step: a stiff mode that the trapezoid rule leaves undamped."""
    for run in _runs(steps):
        changes = np.diff(y[np.searchsorted(numbers, run)], axis=0)
        large = np.abs(changes).min(axis=0) > 0.01 * np.abs(y).max(axis=0)
        if (zigzag := large & (np.diff(np.sign(changes), axis=0) != 0).all(axis=0)).any():
            t = problem.start + run[0] / steps * (problem.end - problem.start)
            state = problem.labels.states[zigzag.argmax()]
            return f"near t = {t:.6g}, {state} zigzags from step to step"
    return None


def instability(
    problem: Problem, rhs: Function, scheme: Scheme, corrections: int, h: float, t: Array, y: Array
) -> str | None:
    """What is wrong with steps of length h at the states y[k], if anything."""
    orders = np.array(problem.orders)
    gain, radii = h**orders, np.empty(len(t))
    if not spectral_radii(rhs.frame, t, y, gain, np.empty((3, len(gain))), radii):
        raise failure_of([rhs])
    suspects = np.flatnonzero(radii > 0.25 ** max(1, orders.max()))
    if not suspects.size:
        return None
    for k in sorted({suspects[0], suspects[-1], *suspects[np.argsort(-radii[suspects])[:3]]}):
        matrix = np.nan_to_num(gain[:, None] * problem.slopes(t[k], y[k]), posinf=0, neginf=0)
        values, vectors = np.linalg.eig(matrix)
        # With unequal orders, a mode takes the order of the states that take part in it.
        shares = np.abs(vectors * np.linalg.pinv(vectors).T) + 1e-300
        mode_orders = np.round(orders @ shares / shares.sum(axis=0), 3)
        for mode in np.argsort(-np.abs(values))[:6]:
            z, a = complex(values[mode]), max(float(mode_orders[mode]), 1e-3)
            if abs(np.angle(z)) < a * math.pi / 2 - 1e-6:
                if abs(z) >= 0.5**a:  # the mode grows like exp(z^(1/a)) a step
                    return (
                        f"near t = {t[k]:.6g} the solution grows faster than its steps can follow"
                    )
            elif not scheme.implicit and _grows(scheme, corrections, a, z):
                return (
                    f"near t = {t[k]:.6g} it is outside its stability region "
                    f"(h^a times an eigenvalue of the Jacobian has modulus {abs(z):.3g})"
                )
    return None


def _grows(scheme: Scheme, corrections: int, a: float, z: complex) -> bool:
    """Count the zeros of 1 - z R(ξ) by its winding around a circle. R is one step's response."""
    if abs(z) > 1e6:
        return True
    # Up to order 1, the real limits are 2^a for Grünwald–Letnikov and Γ(a + 2) for Adams.
    if abs(z) < 0.2 ** max(a, 1) or (a <= 1 and abs(z + 0.45) < 0.45 and abs(z.imag) < -z.real / 4):
        return False
    series = _generating_functions(scheme, a)
    response = series[0]
    with np.errstate(all="ignore"):
        for _ in range(corrections):
            response = series[-1] + scheme.rules[-1].direct(a, 0)[0] * z * response
        characteristic = 1 - z * response
        turns = np.angle(np.roll(characteristic, -1) / characteristic).sum() / (2 * np.pi)
    return not abs(turns) < 0.5


@lru_cache(maxsize=32)
def _generating_functions(scheme: Scheme, a: float) -> Any:
    """Σ_{n>0} w_n ξ^n on the circle, for each rule."""
    mixture, lags, decay = _decay()
    amplitudes = mixture.amplitudes(a, scheme.rules)
    weights = mixture.sequences(a, scheme.rules, amplitudes, decay)[:, 0]
    circle = _CIRCLE * np.exp(-2j * np.pi * np.arange(_LAGS) / _LAGS)
    series = np.fft.fft(np.pad(weights * _CIRCLE**lags, ((0, 0), (1, 0))))
    return series / (1 - circle) ** (math.ceil(a) - 1)


@cache
def _decay() -> tuple[Mixture, Array, Array]:
    mixture, lags = Mixture(_LAGS), np.arange(1.0, _LAGS)
    return mixture, lags, mixture.decay(lags)
