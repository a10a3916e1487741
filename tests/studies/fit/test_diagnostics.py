"""What a fit says of the limits of its data."""

import math
import re

import numpy as np
import pytest

from fractb import AccuracyWarning, Model, fit, solve
from fractb.studies.fit import refine, search

SIR = Model(
    {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I", "C": "beta*S*I/N"},
    {"S": "N - I0", "I": "I0", "C": 0},
    {"N": 1e4, "I0": 10, "beta": 0.4, "gamma": 0.2},
    infected=["I"],
)
DECAY = Model({"y": "-k*y"}, {"y": 1}, {"k": 1})
T = np.arange(1, 21) / 5
NOISE = 0.01 * np.random.default_rng(1).normal(size=20)
DATA = {"t": T, "y": np.exp(-0.7 * T) + NOISE}


def test_early_growth_fixes_only_the_difference_of_the_rates():
    data = {"t": range(12), "I": [45, 62, 121, 198, 291, 440, 571, 830, 1287, 1975, 2744, 4515]}
    model = SIR.replace(parameters={"N": 1.4e9, "I0": 45})
    with pytest.warns(AccuracyWarning, match="separate beta and gamma.*beta - gamma = 0.4173"):
        result = fit(model, data, {"beta": (0, 2), "gamma": (0, 2)}, starts=1)
    assert (result.unidentifiable, result.r0_stderr) == (["beta", "gamma"], math.inf)
    with pytest.warns(AccuracyWarning, match="beta does not close"):
        assert result.interval("beta")[1] == 2
    assert fit(model, data, ["beta"], starts=1).unidentifiable == []


def test_a_product_and_an_unused_parameter_are_named_even_without_noise():
    model = Model({"y": "-a*b*y"}, [2], {"a": 1, "b": 1, "unused": 3})
    with pytest.warns(AccuracyWarning) as caught:
        result = fit(model, {"t": T, "y": np.exp(-0.7 * T)}, [*model.parameters, "y(0)"], starts=1)
    assert "determine unused" in str(caught[0].message)
    assert "a*b = 0.7" in str(caught[1].message)
    assert result.unidentifiable == ["a", "b", "unused"]
    assert [math.isinf(error) for error in result.stderr.values()] == [True, True, True, False]


def test_r0_keeps_its_error_beside_estimates_that_cannot_be_separated():
    days = np.arange(2, 81.0, 2)
    data = {"t": days, "I": np.random.default_rng(0).poisson(solve(SIR, 80, t_eval=days)["I"])}
    model = SIR.replace(initial={"S": 9990})
    known = fit(model, data, ["beta", "gamma"], loss="poisson", starts=1)
    with pytest.warns(AccuracyWarning, match="separate beta and N"):
        result = fit(model, data, ["beta", "gamma", "N"], loss="poisson", starts=1)
    assert result.r0_stderr == pytest.approx(known.r0_stderr, rel=0.02)


def test_an_estimate_that_runs_off_keeps_the_other_end_of_its_interval():
    with pytest.warns(AccuracyWarning, match="cannot determine k"):
        result = fit(
            Model({"y": "-y/k"}, [1], {"k": 5}), {"t": T, "y": 1.002 + NOISE}, "k", starts=1
        )
    with pytest.warns(AccuracyWarning, match=r"does not close inside the bounds \(above"):
        low, high = result.interval("k")
    rss = np.sum((1.002 + NOISE - np.exp(-T / low)) ** 2)
    assert (20 * math.log(rss / result.rss), high) == (pytest.approx(3.8415, 1e-3), math.inf)


def test_rates_that_can_change_places_are_both_in_the_interval():
    chain = Model({"x": "-a*x", "y": "a*x - b*y", "z": "b*y"}, [1, 0, 0], {"a": 1, "b": 0.9})
    z = 1 - (2 * np.exp(-0.5 * T) - 0.5 * np.exp(-2 * T)) / 1.5 + NOISE / 10
    with pytest.warns(AccuracyWarning, match="another optimum"):
        result = fit(chain, {"t": T, "z": z}, ["a", "b"])
    low, high = result.interval("a")
    assert 0.48 < low < 0.505
    assert 1.98 < high < 2.1


@pytest.mark.parametrize(
    ("model", "estimate", "name", "bound"),
    [
        (DECAY, {"k": (0.705, 2)}, "k", 0.705),
        (Model({"y": "-(0.705 + k)*y"}, [1], {"k": 1}), ["k"], "k", 0),
        (Model({"y": "-0.69*y"}, [1], order=0.8), {"order": (0.5, 0.99)}, "order", 0.99),
    ],
)
def test_an_estimate_on_a_bound_is_named(model, estimate, name, bound):
    data = {"t": T, "y": np.exp(-0.69 * T) + NOISE}
    with pytest.warns(UserWarning, match=f"{name} ends on its bound"):
        result = fit(model, data, estimate, starts=1)
    assert (result.at_bound, result.values[name]) == ([name], bound)
    with pytest.warns(AccuracyWarning, match="does not close"):
        assert bound in result.interval(name)


def test_counts_matched_to_the_wrong_quantity():
    days = np.arange(0, 81.0, 2)
    new = np.random.default_rng(0).poisson(np.diff(solve(SIR, 80, t_eval=days)["C"]))
    data = {"t": days[1:], "new cases": new, "total": np.cumsum(new)}

    def warnings(column, expression, **options):
        result = fit(
            SIR, data, ["beta", "gamma"], observe={column: expression}, starts=1, **options
        )
        return " ".join(result.warnings)

    assert warnings("new cases", "increase(C)", loss="poisson") == ""
    with pytest.warns(UserWarning):
        assert "named like a count of new cases" in warnings("new cases", "I")
        assert "never falls" in warnings("total", "I")
        assert "never falls" not in warnings("total", "C")


def test_autocorrelated_residuals():
    with pytest.warns(AccuracyWarning, match="autocorrelated"):
        fit(DECAY, {"t": T, "y": DATA["y"] + 0.1 * np.sin(3 * T)}, ["k"], starts=1)
    assert fit(DECAY, DATA, ["k"], starts=1).warnings == ()


def test_a_fit_that_runs_out_of_steps_says_so(monkeypatch):
    monkeypatch.setattr(search, "_EVALUATIONS", 0.5)
    monkeypatch.setattr(refine, "_ITERATIONS", 1)
    with pytest.warns(AccuracyWarning) as caught:
        result = fit(DECAY.replace(parameters={"k": 1e-3}), DATA, ["k"], starts=1)
    assert "not converged" in str(caught[0].message)
    assert not result.converged


def test_an_exponent_that_is_not_linked_to_a_free_order():
    model = Model({"y": "-0.7^alpha*y"}, [1], {"alpha": 1})
    with pytest.warns(AccuracyWarning, match='order = "alpha"'):
        fit(model, DATA, {"order": (0.5, 1.5)}, starts=1)


@pytest.mark.parametrize(
    ("unit", "data", "start", "message"),
    [
        ("", {"date": ["2020-01-01", "2020-01-02", "2020-01-03"]}, None, "no time_unit"),
        ("days", {"week": [1, 2, 3]}, None, "taken to be days"),
        ("years", {"year": [2001, 2002, 2003, 2005, 2006]}, None, "row 4 .* over 2 in t"),
        ("days", {"t": [0, 7, 14, 21, 28]}, 4, "row 2 .* over 3 in t.*move start"),
        ("days", {"t": range(1, 10), "n": [None, None, 3] * 3}, None, "follow a blank"),
        ("", {"t": [2001, 2002, 2003]}, None, "long before its first row"),
        ("", {"S": [10, 60, 90, 99]}, None, "taken from the first column"),
    ],
)
def test_doubts_about_the_clock(unit, data, start, message):
    model = Model({"y": "k"}, [0], {"k": 2}, time_unit=unit)
    data.setdefault("n", np.ones(len(next(iter(data.values())))))
    with pytest.warns(UserWarning) as caught:
        fit(model, data, ["k"], observe={"n": "increase(y)"}, start=start, starts=1)
    assert any(re.search(message, str(one.message)) for one in caught)


def test_a_running_total_is_warned_of_though_its_residuals_look_harmless():
    days = np.arange(0, 21.0, 2)
    total = np.random.default_rng(0).poisson(np.diff(solve(SIR, 20, t_eval=days)["C"])).cumsum()
    with pytest.warns(UserWarning, match="errors then add up"):
        fit(SIR, {"t": days[1:], "C": total}, ["beta"], starts=1)


def test_noise_that_grows_with_the_values():
    t, parabola = np.arange(1, 61.0), Model({"y": "k*t"}, [0], {"k": 1})
    data = {"t": t, "y": t**2 * (4 + np.random.default_rng(0).normal(size=60))}
    with pytest.warns(UserWarning, match="error of k is about .* times too small") as caught:
        result = fit(parabola, data, ["k"], starts=1)
    factor = float(re.search(r"about (\S+) times", str(caught[0].message))[1])
    true_error = 2 * np.sqrt(np.sum(t**8)) / np.sum(t**4)
    assert factor * result.stderr["k"] == pytest.approx(true_error, rel=0.2)
    assert fit(parabola, data, ["k"], weights=t**-4, starts=1).warnings == ()


def test_intervals_from_very_few_values():
    """The mean of three: the interval is x ± 2.280 s/sqrt(3), and P(|t_2| < 2.280) = 0.850."""
    result = fit(Model({"y": "0"}, [1]), {"t": [1, 2, 3], "y": [9, 11, 10]}, "y(0)", starts=1)
    with pytest.warns(AccuracyWarning, match="holds the truth about 85% of the time"):
        assert result.interval("y(0)")[1] == pytest.approx(10 + 2.280 / math.sqrt(3), 1e-4)


@pytest.mark.filterwarnings("error")
def test_a_column_of_days_suits_a_model_with_no_time_unit():
    decay = Model({"y": "-k*y"}, [100], {"k": 1})
    assert fit(decay, {"day": [1, 2, 3, 4], "y": [61, 36, 23, 13]}, ["k"], starts=1).rows == 4
