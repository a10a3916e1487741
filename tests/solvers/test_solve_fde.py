import math
import pickle
import sys

import numba
import numpy as np
import pytest
from problems import ml, step_response

import fractb
from fractb import ModelError, SolverError, solve_fde

METHODS = ("collocation", "adams", "gl", "trapezoid", "gl-implicit")


def rhs(t, y, k):
    return np.array([-k * y[0] * y[1], k * y[0] * y[1] - y[1] + np.sin(t)])


def jac(t, y, k):
    return np.array([[-k * y[1], -k * y[0]], [k * y[1], k * y[0] - 1]])


compiled_rhs, compiled_jac = numba.njit(rhs), numba.njit(jac)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("fun", "jacobian"), [(rhs, None), (rhs, jac), (compiled_rhs, compiled_jac)]
)
def test_a_function_gives_what_the_model_gives(method, fun, jacobian):
    model = fractb.Model(
        {"x": "-k*x*y", "y": "k*x*y - y + sin(t + 2)"}, [2, [1, 0.5]], {"k": 0.3}, [0.7, 1.2]
    )
    options = {"method": method, "steps": None if method == "collocation" else 200}
    solution = solve_fde(
        fun,
        (2, 5),
        [2, [1, 0.5]],
        [0.7, 1.2],
        args=(0.3,),
        jac=jacobian,
        t_eval=[2, 3.3, 5],
        **options,
    )
    np.testing.assert_allclose(
        solution.y, fractb.solve(model, 3, t_eval=[0, 1.3, 3], **options).y, rtol=1e-9
    )


def test_a_compiled_function_runs_no_python_and_new_arguments_compile_nothing():
    fun = numba.njit(lambda t, y, matrix, k: k * matrix[0, 0] * y)
    solve_fde(fun, (0, 1), [1], 0.5, args=(np.eye(1), 1.0), method="adams")
    calls = []
    sys.setprofile(lambda frame, event, _: calls.append(event == "call"))
    try:
        solution = solve_fde(
            fun, (0, 1), [1], 0.5, args=(-np.eye(1), 2.0), method="adams", steps=50_000
        )
    finally:
        sys.setprofile(None)
    assert sum(calls) < 5000
    assert solution.y[0, -1] == pytest.approx(ml(-2, 0.5), rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("compiled", [False, True])
def test_an_exception_reaches_the_caller(method, compiled):
    with pytest.raises(ZeroDivisionError, match="mine"):
        solve_fde(COMPILED_FAILING if compiled else failing, (0, 1), [1], 0.5, method=method)


def failing(t, y):
    if t > 0.5:
        raise ZeroDivisionError("mine")
    return -y


COMPILED_FAILING = numba.njit(failing)


@pytest.mark.parametrize("a", [0.2, 0.7, 1])
@pytest.mark.parametrize("options", [{}, {"breakpoints": [5]}])
def test_a_jump_is_found_with_or_without_a_hint(a, options):
    t = np.linspace(0, 10, 41)
    solution = solve_fde(lambda t, y: (t > 5) - y, (0, 10), 0, a, t_eval=t, **options)
    np.testing.assert_allclose(solution.y[0], step_response(t, a, 5), rtol=1e-7, atol=1e-11)


def test_a_function_may_keep_or_change_its_argument():
    def fun(t, y):
        y *= -1
        return y

    assert solve_fde(fun, (-3, -2), [1], 1).y[0, -1] == pytest.approx(math.exp(-1))


def test_a_wrong_jacobian_gives_no_wrong_answer():
    with pytest.warns(UserWarning, match="jac does not match"):
        solution = solve_fde(lambda t, y: -y, (0, 50), [1], 0.5, jac=[[-1e12]])
    assert solution.y[0, -1] == pytest.approx(ml(-(50**0.5), 0.5), rel=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda t, y: [1, 2], (0, 1), [1], 0.5), r"shape \(1,\)"),
        ((lambda t, y: 1.0, (0, 1), [1, 2], 0.5), r"shape \(2,\)"),
        ((lambda t, y: None, (0, 1), [1], 0.5), "real numbers"),
        ((lambda t, y: y, (1, 0), [1], 0.5), "start < end"),
        ((lambda t, y: y, (0, 1), [1], 1.5), "2 entries"),
        ((lambda t, y: y, (0, 1), [1j], 0.5), "real numbers"),
        (("-y", (0, 1), [1], 0.5), "must be a function"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ModelError, match=message):
        solve_fde(*arguments)


def test_a_trial_state_outside_the_domain_of_math_sqrt_is_only_a_rejected_step():
    expected = fractb.solve(fractb.Model({"y": "-sqrt(y)"}, [1], order=0.5), 100).y[0, -1]
    assert solve_fde(lambda t, y: -math.sqrt(y[0]), (0, 100), 1, 0.5).y[0, -1] == pytest.approx(
        expected
    )


def test_a_row_of_initial_values_is_read_as_one_state_with_a_warning():
    with pytest.warns(UserWarning, match=r"one state.*For 3 states.*\[100.0, 10.0, 3.0\]"):
        assert len(solve_fde(lambda t, y: -y, (0, 1), [[100, 10, 3]], 0.8).y) == 1
    assert solve_fde(lambda t, y: 0, (0, 1), [[100, 10, 6]], 3).y[0, -1] == pytest.approx(113)


@pytest.mark.parametrize("method", METHODS)
def test_an_infinite_max_step_is_no_limit(method):
    solution = solve_fde(lambda t, y: -y, (0, 1), [1], 0.5, method=method, max_step=math.inf)
    assert solution.y[0, -1] == pytest.approx(ml(-1, 0.5), rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_complex_results_are_named(method):
    with pytest.raises(ModelError, match="complex numbers at the start"):
        solve_fde(lambda t, y: -1j * y, (0, 1), [1], 0.8, method=method)
    with pytest.raises(SolverError, match="complex numbers") as caught:
        solve_fde(lambda t, y: -y + 1j * max(t - 0.5, 0), (0, 1), [1], 0.8, method=method)
    assert caught.value.t == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_solution_outlives_what_its_function_read(method):
    rate = [1.0]
    solution = solve_fde(lambda t, y: -rate[0] * y, (0, 1), [1], 1, method=method, t_eval=[1])
    rate[0] = 5.0
    for result in (solution, pickle.loads(pickle.dumps(solution))):
        assert result(0.4)[0] == pytest.approx(math.exp(-0.4), rel=1e-3)


def test_a_run_too_long_to_keep_is_not_repeated_with_another_function(monkeypatch):
    monkeypatch.setattr("fractb.solvers.fixed.driver._AFFORDABLE", 100)
    rate = [1.0]
    solution = solve_fde(lambda t, y: -rate[0] * y, (0, 1), [1], 1, method="adams", t_eval=[1])
    assert solution(0.4)[0] == pytest.approx(math.exp(-0.4))
    with pytest.raises(ModelError, match="could not be pickled"):
        pickle.loads(pickle.dumps(solution))(0.4)
    rate[0] = 5.0
    with pytest.raises(SolverError, match="has changed"):
        solution(0.4)


@pytest.mark.parametrize("method", METHODS)
def test_a_vectorized_function_gets_columns(method):
    def fun(t, y):
        assert y.shape == (2, len(t))
        return [-y[0], 2 * t]

    solution = solve_fde(fun, (0, 1), [1, 0], [0.5, 1], method=method, vectorized=True)
    np.testing.assert_allclose(solution.y[:, -1], [ml(-1, 0.5), 1], rtol=1e-3)
    with pytest.raises(ModelError, match="axis=0"):
        solve_fde(lambda t, y: -y * y.sum(), (0, 1), [1, 2], 1, method=method, vectorized=True)
