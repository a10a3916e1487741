"""Pulses, zeros under roots, switches, overflow and round-off, on seeded random models."""

import math
import warnings
from functools import partial

import mpmath
import numpy as np
import pytest
from problems import ml, step_response
from scipy.special import gamma

from fractb import AccuracyWarning, Model, SolverError, solve, solve_fde

SEEDS = range(6)


def assert_within_tolerance(solution, truth, rtol=1e-8):
    np.testing.assert_allclose(solution.y, np.atleast_2d(truth), rtol=rtol, atol=1e-12)


def doses(t, a, starts, width):
    """The solution of D^a y = (1 during a dose) - y from 0."""
    return sum(step_response(t, a, s) - step_response(t, a, s + width) for s in starts)


def test_daily_doses_in_a_function():
    solution = solve_fde(lambda t, y: 200 * (t % 24 < 0.5) - 0.05 * y, (0, 168), [0], 1)
    assert solution.y[0, -1] == pytest.approx(43.6347457027, rel=1e-10)


@pytest.mark.parametrize("seed", SEEDS)
def test_brief_periodic_doses_as_a_function_and_as_text(seed):
    """The first dose comes late, while y decays, so no step has to meet one."""
    rng = np.random.default_rng(seed)
    a, period = rng.choice([0.4, 0.8, 1]), rng.uniform(1, 3)
    first, width = period * rng.uniform(0.1, 0.8), period * 10 ** rng.uniform(-2.4, -1)
    t = np.linspace(0, 10, 14)
    truth = ml(-(t**a), a) + 50 * doses(t, a, np.arange(first, 10, period), width)

    def fun(t, y):
        return 50 * ((t - first) % period < width) - y

    model = Model({"y": f"50*step({width} - mod(t - {first}, {period})) - y"}, [1], order=a)
    assert_within_tolerance(solve(model, 10, t_eval=t), truth)
    solution = solve_fde(fun, (0, 10), [1], a, t_eval=t, vectorized=bool(seed % 2))
    assert_within_tolerance(solution, truth)


def test_a_lone_pulse_that_no_step_meets():
    solution = solve_fde(lambda t, y: 1 + 1e3 * (61.7 < t < 61.77), (0, 100), [0], 1)
    assert solution.y[0, -1] == pytest.approx(170, rel=1e-10)


def test_pulses_too_brief_to_search_for_are_a_warning():
    def fun(t, y):
        return 1.0 * (t > 5) + 1e6 * (t > 5 + 1e-9)

    with pytest.warns(AccuracyWarning, match="too briefly.*breakpoints"):
        solve_fde(fun, (0, 10), [0], 1, vectorized=True)


class Rates:
    def __call__(self, t, y):
        return -y

    def forced(self, t, y):
        return t - y


@pytest.mark.parametrize(
    ("fun", "reads_t"),
    [
        (lambda t, y: -y, False),
        (Rates(), False),
        (Rates().forced, True),
        (lambda t, y: [t - x for x in y], True),
        (lambda *both: both[0] - both[1], True),
        (lambda t, y: locals()["t"] - y, True),
        (partial(lambda k, t, y: k * t - y, 1), True),
    ],
)
def test_only_a_function_that_may_read_t_is_held_to_short_steps(fun, reads_t):
    assert (np.diff(solve_fde(fun, (0, 1), [1], 1).t).max() < 0.1) == reads_t


@pytest.mark.parametrize("seed", SEEDS)
def test_staircases_in_time(seed):
    rng = np.random.default_rng(seed)
    a, p, q = rng.uniform(0.2, 1), *rng.uniform(0.7, 3, 2)
    t = np.linspace(0, 10, 14)
    rises = sum(step_response(t, a, s) for s in np.arange(p, 10, p))
    others = sum(step_response(t, a, s) for s in np.arange(0, 10, q))
    model = Model({"y": f"floor(t/{p}) + 2*ceil(t/{q}) - y"}, [0], order=a)
    assert_within_tolerance(solve(model, 10, t_eval=t), rises + 2 * others)


@pytest.mark.parametrize("seed", [*SEEDS, 17])  # which falls ten-thousandfold in one step
def test_a_tank_empties_and_stays_empty(seed):
    """h' = -k h^p has h^(1 - p) linear in t. What leaves it is kept in v."""
    rng = np.random.default_rng(seed)
    p, k, start = rng.uniform(0.15, 0.9), 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-2, 3)
    t = start ** (1 - p) / (k * (1 - p)) * np.linspace(0, 3, 17)
    h = start * np.maximum(1 - 3 * t / t[-1], 0) ** (1 / (1 - p))
    outflow = f"{k}*{('h', 'max(h, 0)')[seed % 2]}^{p}"
    model = Model({"h": f"-{outflow}", "v": outflow}, [start, 0])
    assert_within_tolerance(solve(model, t[-1], t_eval=t), [h, start - h])
    solution = solve_fde(lambda _, y: -k * y**p, (0, t[-1]), [start], 1, t_eval=t)
    assert_within_tolerance(solution, h)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_trickle_into_an_empty_tank(seed):
    """h = t^q stays far below atol for a long time, with inflow and outflow in balance."""
    rng = np.random.default_rng(seed)
    a, p, q, k = rng.uniform(0.3, 1), rng.uniform(0.2, 0.6), rng.uniform(4, 8), rng.uniform(1, 30)
    inflow = f"{math.gamma(q + 1) / math.gamma(q + 1 - a)}*t^{q - a} + {k}*t^{q * p}"
    model = Model({"h": f"{inflow} - {k}*{('h', 'max(h, 0)')[seed % 2]}^{p}"}, [0], order=a)
    t = np.linspace(0, 2, 9)
    solution = solve(model, 2, t_eval=t)
    assert_within_tolerance(solution, t**q)
    assert solution.stats["steps"] < 200


def test_a_trickle_beside_a_large_state_in_a_function():
    def fun(t, y):
        return np.array([6 * t**5 + 3 * t**3 - 3 * np.sqrt(y[0]), -y[1]])

    t = np.linspace(0, 2, 9)
    solution = solve_fde(fun, (0, 2), [0, 1e3], 1, t_eval=t, vectorized=True)
    assert_within_tolerance(solution, [t**6, 1e3 * np.exp(-t)])
    assert solution.stats["steps"] < 200


def test_a_tank_that_is_all_but_empty_fills_like_an_empty_one():
    model = Model({"h": "exp(-3*t) + step(t - 30) - 0.86*max(h, 0)^0.78"}, [1])
    (h,) = solve(model, 31).y[:, -1]
    time_to_fill = mpmath.quad(lambda x: 1 / (1 - 0.86 * x**0.78), [0, h])
    assert float(time_to_fill) == pytest.approx(1, rel=1e-8)


def test_diffusion_with_an_absorption_that_ends_it():
    """u' <= -9 √u at the peak, so all is gone by t = 2/9."""
    u = ["0", *(f"u{i}" for i in range(12)), "0"]
    equations = {
        here: f"169*({left} - 2*{here} + {right}) - 9*sqrt(max({here}, 0))"
        for left, here, right in zip(u, u[1:], u[2:], strict=False)
    }
    solution = solve(Model(equations, np.sin(np.pi * np.arange(1, 13) / 13).tolist()), 2, rtol=1e-7)
    assert np.abs(solution([2 / 9, 2])).max() < 1e-12
    assert solution.stats["steps"] < 500


def test_a_state_that_is_only_round_off_is_not_taken_for_a_root():
    equations = {"x": "-0.3*x", "y": "-0.1*y - 0.2*y", "gap": "1e5*(x - y - gap)"}
    solution = solve(Model(equations, [1e3, 1e3, 0], order=0.7), 10, atol=1e-11)
    assert np.abs(solution["gap"]).max() < 1e-11
    assert solution.stats["steps"] < 200


@pytest.mark.parametrize(("n", "a"), [(8, 0.9), (32, 0.6)])
def test_states_that_symmetry_holds_at_round_off(n, a):
    """The heat equation by Fourier transform, from a sine that is 1e-16 at one point."""
    start, k = np.sin(2 * np.pi * np.arange(n) / n), np.fft.rfftfreq(n, 1 / n)[:, None]

    def heat(t, u):
        return np.fft.irfft(-(k**2) * np.fft.rfft(u, axis=0), n, axis=0)

    solution = solve_fde(heat, (0, 2), start, a, vectorized=True)
    assert_within_tolerance(solution, np.outer(start, ml(-(solution.t**a), a)))
    assert solution.stats["steps"] < 200


def test_a_tank_under_an_exponential_kernel():
    """y' (1 + c/(2√y)) = -g √y has 2√y + (c/2) log y = 2 -g t, so y falls for ever."""
    model = Model({"y": "-sqrt(y)"}, [1], order=0.8, operator="caputo-fabrizio", jump=False)
    solution = solve(model, 100)
    (y,) = solution(3)
    assert 2 * math.sqrt(y) + 0.1 * math.log(y) == pytest.approx(2 - 0.8 * 3, rel=1e-7)
    assert abs(solution.y[0, -1]) < 1e-12
    assert solution.stats["steps"] < 300


def test_a_state_that_underflows_beneath_a_power():
    solution = solve(Model({"X": "X^2.5/(9^2.5 + X^2.5) - 4.6*X"}, [0.2]), 200)
    assert solution(20)[0] == pytest.approx(2.218e-41, rel=1e-3, abs=0)
    assert abs(solution.y[0, -1]) < 1e-190


@pytest.mark.parametrize("seed", SEEDS)
def test_factors_that_are_not_real_while_they_are_off(seed):
    rng = np.random.default_rng(seed)
    a, p, on = rng.uniform(0.2, 1), rng.uniform(0.1, 3), rng.uniform(0.1, 5)
    t = np.linspace(0, 7, 12)
    truth = math.gamma(p + 1) / math.gamma(p + a + 1) * np.maximum(t - on, 0) ** (p + a)
    model = Model({"y": f"step(t - {on})*(t - {on})^{p}"}, [0], order=a)
    assert_within_tolerance(solve(model, 7, t_eval=t), truth)


@pytest.mark.parametrize(("p", "a"), [(-0.5, 1), (-0.9, 1), (-0.3, 0.6)])
def test_a_pole_that_is_switched_on_is_followed_between_floats(p, a):
    solution = solve(Model({"y": f"step(t - 1)*(t - 1)^{p}"}, [0], order=a), 2, t_eval=[2])
    assert_within_tolerance(solution, math.gamma(p + 1) / math.gamma(p + a + 1))


def test_what_a_pole_hides_before_an_edge_is_reported():
    with pytest.warns(AccuracyWarning, match="not met"):
        solution = solve(Model({"y": "step(1 - t)/(1 - t)^0.6"}, [0]), 2)
    assert 0.3 < solution.error[0, -1] / abs(solution.y[0, -1] - 2.5) < 3


@pytest.mark.parametrize("seed", SEEDS)
def test_logistic_switches_far_past_overflow(seed):
    rng = np.random.default_rng(seed)
    k, at = 10 ** rng.uniform(1, 3), rng.uniform(5, 20)
    x = f"{k}*(t - {at})"
    logistic = (f"exp({x})/(1 + exp({x}))", f"1/(1 + exp(-{x}))", f"1 - 1/(exp({x}) + 1)")[seed % 3]
    t = np.r_[np.linspace(0, 100, 9), at].round(3)
    t.sort()
    solution = solve(Model({"y": logistic}, [1]), 100, t_eval=t)
    assert_within_tolerance(solution, 1 + np.logaddexp(0, k * (t - at)) / k)


def test_overflow_is_named():
    with pytest.raises(SolverError, match="about to overflow"):
        solve(Model({"y": "y"}, [1]), 800)
    with pytest.raises(SolverError, match=r"t = 78.86.*overflows in exp"):
        solve(Model({"y": "tanh(exp(10*t) - exp(9*t)) - y"}, [1]), 100)
    with pytest.raises(SolverError, match=r"t = 90.97.*overflows in fun"):
        solve_fde(lambda t, y: (e := np.exp(10 * (t - 20))) / (1 + e) - y, (0, 100), [0], 1)


def test_an_epidemic_whose_history_cancels_to_nine_digits():
    sir = Model({"S": "-0.1*S*I", "I": "0.1*S*I - 0.5*I", "R": "0.5*I"}, [1.4e9, 1, 0], order=0.9)
    solution = solve(sir, 11)
    assert solution.y[0, -1] == pytest.approx(2.76325685427, rel=1e-9)
    assert solution.stats["evaluations"] < 100_000


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("decades", [5, 9])
def test_round_off_in_a_dense_stiff_system_is_reported_and_not_chased(seed, decades):
    rng = np.random.default_rng(seed)
    a, start, modes = rng.uniform(0.1, 1), rng.normal(size=6), rng.normal(size=(6, 6))
    A = modes @ np.diag(-(10 ** rng.uniform(-1, decades, 6))) @ np.linalg.inv(modes)
    equations = {f"y{i}": " + ".join(f"({A[i, j]})*y{j}" for j in range(6)) for i in range(6)}
    t = np.array([1e-9, 1e-3, 1, 10])
    with mpmath.workdps(30):  # of the rounded matrix, whose small eigenvalues have moved
        rates, vectors = mpmath.eig(mpmath.matrix(A.tolist()))
        parts = np.array((vectors * mpmath.diag(vectors**-1 * mpmath.matrix(start))).tolist())
    truth = parts.astype(complex).real @ [ml(float(rate.real) * t**a, a) for rate in rates]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = solve(Model(equations, start.tolist(), order=a), 10, rtol=1e-11, t_eval=t)
    assert solution.stats["evaluations"] < 200_000
    if caught:
        assert np.abs(solution.y - truth).max() < 10 * solution.error.max() < 10 ** (decades - 11)
    else:
        assert_within_tolerance(solution, truth, rtol=1e-10)


def test_the_stairs_of_round_off_are_not_searched_for_jumps():
    calls, p = [], 0.8 + np.linspace(0.1, 1, 16)
    A = np.random.default_rng(0).uniform(size=(16, 16))
    A -= np.diag(1.2 * A.sum(axis=1))

    def fun(t, y):
        calls.append(t)
        assert len(calls) < 30_000
        return gamma(p + 1) / gamma(p + 0.2) * t ** (p - 0.8) + 1e7 * (A @ (y**3 - (1 + t**p) ** 3))

    solution = solve_fde(fun, (0, 1), np.ones(16), 0.8, rtol=1e-6)
    np.testing.assert_allclose(solution.y[:, -1], 2, rtol=1e-6)
