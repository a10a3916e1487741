"""Notice a step that is too long for the scheme, even where its numbers are still finite.

At a few states along the run, a cheap estimate of the spectral radius of diag(h^a) df/dy screens
for trouble. Where it is not small, each eigenvalue z is put to the scheme: on D^a y = (z/h^a) y
it has a growing mode for each zero of its characteristic function inside the unit disc.

With a term c f, an eigenvalue λ acts as gλ/(1 - cλ) at order b. Delayed states count as forcing.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from fractb.checks import Array
from fractb.native.record import Indices
from fractb.solvers.fixed.grid import UniformGrid
from fractb.solvers.fixed.radii import spectral_radii
from fractb.solvers.fixed.schemes import Scheme
from fractb.solvers.fixed.stepping import Stepping
from fractb.solvers.fixed.tables import Mixture, decays
from fractb.solvers.linear.spectrum import extreme_modes
from fractb.solvers.problem import Problem

_FEWEST_SAMPLES, _MOST_SAMPLES = 16, 4096
_MOST_NUMBERS = 2**22  # samples times states
_SAMPLE_EVERY = 16  # steps, where f depends on t
_ZIGZAG_STEPS = 6
_ZIGZAG_SIZE = 0.01  # of the state
_NOISE = 1e-12  # of the largest state: a zigzag below this may be its round-off
_HARMLESS = 0.25  # a spectral radius that troubles no scheme up to order 1
_WORST_SAMPLES = 3
_MODES = 6  # at each; but with c > 0 the largest eigenvalues need not be those that matter
_ALL_MODES = 100
_LOST = 1e-13  # of the largest that a state has been: three digits of it are left
_REGROWTH = 36.0  # e-foldings, which take round-off back to full size
_FASTEST_GROWTH = 0.5  # a mode may grow by exp(this) in a step
_FASTEST_FEEDBACK = 0.4  # radians in a step, of the oscillation that a delayed term can drive
_LAGS = 8192
_CIRCLE = 0.997  # modes that grow by less than 0.3% a step are left to the accuracy checks


def sample_steps(problem: Problem, steps: int) -> Indices:
    """The steps to examine.

    They grow fourfold from the start, where stiffness is often worst, and are also spread evenly:
    densely and just after each breakpoint if f depends on t, which can make it stiff for a moment.
    """
    dense = 0 if problem.autonomous else steps // _SAMPLE_EVERY
    most = min(_MOST_SAMPLES, _MOST_NUMBERS // len(problem.orders))
    even = max(min(dense, most), _FEWEST_SAMPLES)
    scale = steps / (problem.end - problem.start)
    chosen = [
        *(4**k for k in range((steps.bit_length() + 1) // 2)),
        *(steps * k // even for k in range(even + 1)),
        *(int(scale * (t - problem.start)) + 1 for t in problem.breakpoints()[:most]),
        *(step for stretch in _stretches(steps) for step in stretch),
    ]
    return np.array(sorted({min(step, steps) for step in chosen}), dtype=np.int64)


def _stretches(steps: int) -> list[range]:
    """A few steps in a row, early and at the end."""
    firsts = (max(steps // 8 + 1 - _ZIGZAG_STEPS, 0), steps + 1 - _ZIGZAG_STEPS)
    return [range(first, first + _ZIGZAG_STEPS) for first in firsts if firsts[1] >= 0]


def ringing(problem: Problem, grid: UniformGrid, samples: Indices, y: Array) -> str | None:
    """A zigzag from step to step: a stiff mode that the trapezoid rule leaves undamped."""
    sizes = np.abs(y).max(axis=1)
    least = _ZIGZAG_SIZE * sizes + _NOISE * sizes.max()
    for stretch in _stretches(grid.steps):
        first = np.searchsorted(samples, stretch[0])
        changes = np.diff(y[:, first : first + _ZIGZAG_STEPS])
        if (large := np.abs(changes).min(axis=1) > least).any():
            zigzag = large & (np.diff(np.sign(changes)) != 0).all(axis=1)
            if zigzag.any():
                state = problem.labels.states[zigzag.argmax()]
                return f"near t = {grid.time(stretch[-1]):.6g}, {state} zigzags from step to step"
    return None


def instability(stepping: Stepping, samples: Indices, values: Array) -> str | None:
    """What is wrong with the steps, if anything. values[:, k] is what was kept of samples[k]."""
    t, n, points = stepping.grid.times(samples.astype(float)), len(stepping.gain), values.T
    watch, rough, delayed = stepping.run.watch, len(t), len(values) > n
    if watch.step >= 0 and not delayed:
        t, points = np.append(t, stepping.grid.time(watch.step)), np.vstack([points, watch.y])
    radii = spectral_radii(stepping.rhs, t, points, stepping.gain + stepping.c / 2)
    suspects = np.flatnonzero(radii > _HARMLESS ** max(1, *stepping.orders))
    if not suspects.size:
        return None
    worst = suspects[np.argsort(-radii[suspects])[:_WORST_SAMPLES]]
    for k in sorted({suspects[0], *suspects[-2:], *worst}):
        # At a kink, as where a root reaches zero, df/dy may be steep for a single step.
        explicit = not stepping.scheme.implicit and k != rough
        for z, b, pull in _modes(stepping, t[k], points[k]):
            if pull.real >= 1 and pull.imag == 0:
                return f"by t = {t[k]:.6g}, 1 - c df/dy has turned singular and the solution ends"
            if abs(np.angle(z)) < b * math.pi / 2 - 1e-6:
                if abs(z) >= _FASTEST_GROWTH**b:  # the mode grows like exp(z^(1/b)) a step
                    return f"near t = {t[k]:.6g} the solution grows faster than steps can follow"
            elif explicit and _grows(stepping.scheme, stepping.corrections, b, z):
                return (
                    f"near t = {t[k]:.6g} it is outside its stability region "
                    f"(h^a times an eigenvalue of the Jacobian has modulus {abs(z):.3g})"
                )
    return None


def fast_feedback(stepping: Stepping, samples: Indices, values: Array) -> str | None:
    """Delayed states that act more strongly than the present ones, and within a few steps."""
    if not len(sources := stepping.run.past.states):
        return None
    t = stepping.grid.times(samples.astype(float))
    present = spectral_radii(stepping.rhs, t, values.T, stepping.gain)
    both = spectral_radii(stepping.rhs, t, values.T, stepping.gain, sources)
    if (fast := both > 2 * present + _FASTEST_FEEDBACK ** min(stepping.orders)).any():
        return f"near t = {t[fast.argmax()]:.6g} a delayed term acts faster than steps can follow"
    return None


def lost_in_round_off(stepping: Stepping, samples: Indices, values: Array) -> str | None:
    """States that sink into the round-off of their memory, where they would grow back.

    So does an infection that dips to 1e-30. It then never returns, or returns too early.
    """
    n, grid = len(stepping.gain), stepping.grid
    sizes = np.abs(values[:n])
    lost = sizes < _LOST * np.maximum.accumulate(sizes, axis=1)
    if not lost.any():
        return None
    lasts = np.flatnonzero((lost & np.diff(lost, append=False)).any(axis=0))
    for last in lasts[:_WORST_SAMPLES]:
        since = samples[lost[lost[:, last]].any(axis=0).argmax()]
        gain = stepping.gain * lost[:, last]
        for k in range(last, min(last + 2, len(samples))):
            y, past = np.split(values[:, k], [n])
            t = grid.time(samples[k])
            rates, shares = extreme_modes(stepping.equations, t, y, gain, _ALL_MODES, past)
            if rates.real.max() * (grid.steps - since) > _REGROWTH:
                state = stepping.equations.labels.states[shares[:, rates.real.argmax()].argmax()]
                return f"{state} sinks into round-off, and is due to grow back by t = {t:.6g}"
    return None


def _modes(stepping: Stepping, t: float, point: Array) -> Iterator[tuple[complex, float, complex]]:
    """For the leading eigenvalues λ: z = g h^b λ/(1 - cλ), its order b, and cλ."""
    gain, c, problem = stepping.gain, stepping.c, stepping.equations
    y, past = np.split(point, [len(gain)])
    at_rest = (y == 0) & (stepping.run.boundary.outward != 0)  # where a root has no finite slope
    count = _ALL_MODES if c.any() else _MODES
    values, shares = extreme_modes(problem, t, y, gain * ~at_rest, count, past)
    # With unequal orders, a mode takes the order of the states that take part in it.
    orders = np.maximum(np.round(stepping.orders @ shares, 3), 1e-3)
    pulls = values * (c / gain)[shares.argmax(axis=0)]
    with np.errstate(all="ignore"):
        return zip((values / (1 - pulls)).tolist(), orders.tolist(), pulls.tolist(), strict=True)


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
def _generating_functions(scheme: Scheme, a: float) -> NDArray[np.complex128]:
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
    return mixture, lags, decays(mixture.rates, lags)
