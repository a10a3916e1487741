"""Notice a step that is too long for the scheme, even where its numbers are still finite.

At a few states along the run, a cheap estimate of the spectral radius of diag(h^a) df/dy screens
for trouble. Where it is not small, each eigenvalue z is put to the scheme: on D^a y = (z/h^a) y
it has a growing mode for each zero of its characteristic function inside the unit disc.
"""

import math

import numpy as np

from fractb.checks import Array
from fractb.native.frame import Function, failure_of
from fractb.solvers.fixed.schemes import Scheme
from fractb.solvers.fixed.tables import Mixture
from fractb.solvers.kernels.evaluation import spectral_radii
from fractb.solvers.problem import Problem

_LAGS = 8192
_CIRCLE = 0.997  # modes that grow by less than 0.3% a step are left to the accuracy checks


def sample_steps(steps: int) -> Array:
    """The steps to examine: doubling from the start, where stiffness is often worst, and even."""
    doubling = [2**k for k in range(0, steps.bit_length(), 2)]
    return np.array(sorted({0, *doubling, *(steps * k // 16 for k in range(1, 17))}))


def instability(
    problem: Problem, rhs: Function, scheme: Scheme, corrections: int, h: float, t: Array, y: Array
) -> str | None:
    """What is wrong with steps of length h at the states y[k], if anything."""
    orders = np.array(problem.orders)
    gain, radii = h**orders, np.empty(len(t))
    if not spectral_radii(rhs.frame, t, y, gain, np.empty((3, len(gain))), radii):
        raise failure_of([rhs])
    suspects = np.flatnonzero(radii > (0.5 if scheme.implicit else 0.25 ** max(1, orders.max())))
    if not suspects.size:
        return None
    for k in sorted({suspects[0], suspects[-1], *suspects[np.argsort(-radii[suspects])[:3]]}):
        matrix = np.nan_to_num(gain[:, None] * problem.slopes(t[k], y[k]), posinf=0, neginf=0)
        values, vectors = np.linalg.eig(matrix)
        # With unequal orders, a mode takes the order of the states that take part in it.
        shares = np.abs(vectors * np.linalg.pinv(vectors).T) + 1e-300
        mode_orders = np.round(orders @ shares / shares.sum(axis=0), 6)
        for mode in np.argsort(-np.abs(values))[:6]:
            z, a = complex(values[mode]), float(mode_orders[mode])
            if abs(np.angle(z)) < a * math.pi / 2 - 1e-6:
                if abs(z) >= 1:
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
    mixture = Mixture(_LAGS)
    lags = np.arange(1.0, _LAGS)
    amplitudes = mixture.amplitudes(a, scheme.rules)
    weights = mixture.sequences(a, scheme.rules, amplitudes, mixture.decay(lags))[:, 0]
    circle = _CIRCLE * np.exp(-2j * np.pi * np.arange(_LAGS) / _LAGS)
    series = np.fft.fft(np.pad(weights * _CIRCLE**lags, ((0, 0), (1, 0))))
    series /= (1 - circle) ** (math.ceil(a) - 1)
    response = series[0]
    with np.errstate(all="ignore"):
        for _ in range(corrections):
            response = series[-1] + scheme.rules[-1].direct(a, 0)[0] * z * response
        characteristic = 1 - z * response
        turns = np.angle(np.roll(characteristic, -1) / characteristic).sum() / (2 * np.pi)
    return not abs(turns) < 0.5
