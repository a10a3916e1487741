import math

import mpmath
import numpy as np
import pytest

import fractb
from fractb import Model, ModelError
from fractb.model.tape.switches import switch_times


def value_and_slope(text, y):
    model = Model({"y": text}, [0], {"k": 10})
    slopes = model.system.jacobian.tape.evaluate(model.parameters, 0, [y])
    return model.system.tape.evaluate(model.parameters, 0, [y])[0], slopes.sum()


@pytest.mark.parametrize(
    "text",
    [
        "step(y - 1)*(y - 1)^1.3",
        "k*step(y - 1)*y*log(y - 1)",
        "step(y - 1)/sqrt(y - 1)",
        "(1 - step(1 - y))*sqrt(y - 1)",
        "(step(y - 1) - step(y - 2))*asin(y - 1.5)",
        "max(y - 1, 0)^2*log(y - 1)",
        "-floor(y)*(y - 1)^0.5",
    ],
)
def test_a_factor_that_is_off_hides_the_rest(text):
    assert value_and_slope(text, 0.25) == (0, 0)
    assert value_and_slope(text, 1.75)[0] != 0


def test_a_factor_that_is_on_hides_nothing():
    assert math.isnan(value_and_slope("step(y)*sqrt(y - 1)", 0.25)[0])


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("exp(k*y)/(1 + exp(k*y))", lambda e: e / (1 + e)),
        ("3*exp(k*y)/(2 + 5*exp(k*y))", lambda e: 3 * e / (2 + 5 * e)),
        ("exp(k*y)*(1 + exp(k*y))^-2", lambda e: e / (1 + e) ** 2),
        ("1/(1 + exp(-k*y))", lambda e: e / (1 + e)),
        ("(exp(k*y) - exp(-k*y))/(exp(k*y) + exp(-k*y))", lambda e: (e * e - 1) / (e * e + 1)),
        ("sinh(k*y)/cosh(k*y)", lambda e: (e * e - 1) / (e * e + 1)),
        ("log(1 + exp(k*y))", lambda e: mpmath.log(1 + e)),
        ("exp(k*y)/sqrt(1 + exp(2*k*y))", lambda e: e / mpmath.sqrt(1 + e * e)),
        ("10^(k*y)/(1 + 10^(k*y))", lambda e: 1 - 1 / (1 + e ** mpmath.log(10))),
    ],
)
@pytest.mark.parametrize("y", [-5000, -80, -0.3, 0.1, 10.5, 80, 5000])
def test_exponentials_that_cancel_do_not_overflow(text, exact, y):
    with mpmath.workdps(40):
        expected = [float(mpmath.diff(lambda y: exact(mpmath.exp(10 * y)), y, n)) for n in (0, 1)]
    assert value_and_slope(text, y) == pytest.approx(expected, rel=1e-12, abs=1e-13)


@pytest.mark.parametrize(
    ("text", "start", "order", "end", "expected"),
    [
        ("step(t-1)*(t-1)^1.3", 0, 0.7, 2, math.gamma(2.3) / 2),
        ("exp(10*(t-20))/(1 + exp(10*(t-20))) - y", 0, 1, 100, 1),
        ("200*step(0.5 - mod(t, 24)) - 0.05*y", 0, 1, 168, 43.6347457027),
        ("1e4*step(mod(t, 24) - 23.9999)", 0, 1, 100, 4),
        ("floor(t) + ceil(t/2)", 0, 1, 4.5, 8 + 7.5),
        ("floor(t)", 0, 0.5, 3, (2**0.5 + 1) / math.gamma(1.5)),
    ],
)
def test_solutions_with_switches_and_logistics(text, start, order, end, expected):
    solution = fractb.solve(Model({"y": text}, [start], order=order), end, rtol=1e-10)
    assert solution.y[0, -1] == pytest.approx(expected, rel=1e-9)


def test_every_edge_of_a_train_of_short_doses_is_located():
    tape = Model({"y": "step(0.001 - mod(t, 0.7))"}, [0]).system.tape
    starts = 0.7 * np.arange(2000)
    expected = np.sort(np.r_[starts[1:], starts + 0.001])
    assert switch_times(tape, {}, 1399.9) == pytest.approx(expected, rel=1e-13)


def test_a_declared_name_wins_over_a_function_that_came_later():
    names = {"floor": 2, "mod": 3, "ceil": 5, "caputo": 7}
    model = Model({"y": "floor(1 + y) + mod(1 - y) + ceil (y + 1) + caputo(2 - y)"}, [0], names)
    assert model.system.tape.evaluate(names, 0, [0.5]) == [3 + 1.5 + 7.5 + 10.5]


def test_a_model_past_the_limit_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr("fractb.limits.MODEL_OPERATIONS", 2000)
    rows = {f"y{i}": " + ".join(f"{i + 2}.{j}1*(y{j} - 1)" for j in range(40)) for i in range(40)}
    with pytest.raises(ModelError, match=r"^the model has over 2,000 operations"):
        Model(rows | {"z": "a slip that parsing would meet first ?"}, [0] * 41)
    repeated = dict.fromkeys(rows, rows["y0"])
    assert len(Model({s: f"{s} + ({text})" for s, text in repeated.items()}, [0] * 40).states) == 40
