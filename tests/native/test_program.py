import numba
import numpy as np
import pytest

from fractb import Model
from fractb.model.language.scope import FUNCTIONS, arity
from fractb.native.callbacks import UserFunction
from fractb.native.frame import ENTRY, LIVE, bind
from fractb.native.interpreter import interpreter
from fractb.native.lanes import LANES
from fractb.native.program import program_of

POINTS = np.array([(0.3, 0.7), (-0.3, 0.7), (0.0, 2.0), (np.nan, 1.0), (2.5, -1.0)])


def every_function():
    calls = [f"{f}(x, y)" if arity(f) == 2 else f"{f}(x*y)" for f in FUNCTIONS if f != "gamma"]
    texts = [*calls, "-x", "x", "x", "x^2/y - t", "gamma(k)", "k^2*x", "step(x)*x^1.5"]
    equations = {"x": "0", "y": "0"} | {f"z{k}": e for k, e in enumerate(texts)}
    return Model(equations, [0] * len(equations), {"k": 2.5, "idle": 1})


def at_points(function, t, y):
    """The outputs at the columns of y, in as few evaluations as the frame's width allows."""
    width, results = len(function.t), []
    for first in range(0, len(t), width):
        live = function.frame[LIVE] = min(width, len(t) - first)
        function.t[:live] = t[first : first + live]
        function.y[: len(y), :live] = y[:, first : first + live]
        function.run()
        results.append(function.f[:, :live].copy())
    return np.hstack(results)


def test_interpreted_and_compiled_tapes_agree_to_the_bit_at_either_width():
    model, t = every_function(), np.linspace(0, 1, len(POINTS))
    program, results = program_of(model.system.tape, len(model.states)), []
    for width in (1, LANES):
        for evaluations in (0, 1e9):
            function = program.bind(model.parameters, evaluations, width)
            interpreted = function.frame.view(np.uint64)[ENTRY] == interpreter(width, ENTRY)
            assert interpreted == (evaluations == 0)
            results.append(at_points(function, t, POINTS.T))
            np.testing.assert_array_equal(results[-1], results[0])
    expected = model.system.tape.evaluate(model.parameters, t, POINTS.T)
    np.testing.assert_allclose(results[0], expected, 1e-14)


def test_a_long_tape_reuses_slots_and_keeps_its_values():
    rng, n = np.random.default_rng(0), 300
    picks = rng.integers(n, size=(n, 3))
    equations = {
        f"y{i}": f"y{a}*y{b} - sin(y{c})*k + total*(y{i} + {i})"
        for i, (a, b, c) in enumerate(picks)
    }
    total = " + ".join(f"y{i}*y{i}" for i in range(n))
    model = Model(equations, [0] * n, {"k": 2}, definitions={"total": total})
    y = rng.normal(size=n)
    function = program_of(model.system.tape, n).bind(model.parameters)
    expected = y[picks[:, 0]] * y[picks[:, 1]] - 2 * np.sin(y[picks[:, 2]]) + y @ y * (y + range(n))
    np.testing.assert_allclose(function(0, y, n), expected, 1e-12)
    assert function.frame.size < 0.6 * len(model.system.tape.nodes)


@numba.njit
def rebind(frame, slots, values):
    bind(frame, slots, values)


@pytest.mark.parametrize("width", [1, LANES])
def test_a_kernel_binds_other_parameters(width):
    model = Model({"y": "k^m*y", "z": "m/2"}, [1, 1], {"idle": 1, "m": 2, "k": 3})
    function = program_of(model.system.tape, 2).bind(model.parameters, width=width)
    at_points(function, np.zeros(1), np.ones((2, 1)))
    rebind(function.frame, function.parameter_slots(model.parameters), np.array([7.0, 3.0, 2.0]))
    np.testing.assert_array_equal(
        at_points(function, np.zeros(2), np.array([[1.0, 2.0]])), [[8, 16], [1.5, 1.5]]
    )


def swapped(t, y):
    return np.array([t * y[1], y[0]])


@pytest.mark.parametrize(
    ("fun", "vectorized"), [(swapped, False), (swapped, True), (numba.njit(swapped), False)]
)
def test_a_users_function_fills_the_live_lanes(fun, vectorized):
    t = np.arange(1.0, len(POINTS) + 1)
    function = UserFunction("fun", fun, (), (2,), vectorized).bind(LANES)
    np.testing.assert_array_equal(at_points(function, t, POINTS.T), swapped(t, POINTS.T))
    assert not function.f[:, len(t) :].any()
