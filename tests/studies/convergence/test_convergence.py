import math

import numpy as np
import pytest
from problems import MIXED, diethelm, ml, relaxation

import fractb
from fractb import AccuracyWarning, Model, ModelError, convergence


@pytest.mark.parametrize(
    ("method", "norm", "expected"),
    [
        ("adams", "final", 1.6),
        ("trapezoid", "max", 1.2),
        ("gl", "final", 1),
        ("gl-implicit", "max", 0.6),
        ("gl", "rms", 1),
    ],
)
def test_observed_orders_are_the_theoretical_ones(method, norm, expected):
    study = convergence(
        relaxation(0.6), 1, method=method, norm=norm, exact=lambda t: ml(-(t**0.6), 0.6)
    )
    assert study.expected_order == pytest.approx(expected)
    assert study.observed_order == pytest.approx(expected, abs=0.06)
    assert study.errors.shape == study.seconds.shape == (7,)


def test_collocation_serves_as_reference_and_shows_its_error():
    study = convergence(
        fractb.load("noutchie"), order=MIXED, method=["adams", "gl"], steps=[4096, 8192, 16384]
    )
    assert study.observed_order == pytest.approx({"adams": 1.7, "gl": 1}, abs=0.08)
    assert study["gl"].errors[0] == study.errors["gl"][0]
    assert "estimated error of" in str(study)


def test_points_at_the_floor_do_not_enter_the_order():
    study = convergence(
        Model({"y": "-y"}, [1]), 0.01, method="trapezoid", steps=[4, 8, 16, 10**5, 10**6]
    )
    assert study.observed_order == pytest.approx(2, abs=0.01)
    assert str(study).count("at the floor") == 2


def test_terms_and_tolerances():
    model = Model({"y": "-y"}, [1])
    study = convergence(model, 1, method="hdm", terms=[2, 3, 4], exact={"y": "exp(-t)"})
    np.testing.assert_allclose(study.errors, np.abs(np.array([0, 1 / 2, 1 / 3]) - math.exp(-1)))
    assert "diverges past" in str(convergence(fractb.load("noutchie"), method="hdm"))
    model, exact = diethelm(0.5)
    assert (
        convergence(model, method="collocation", rtol=[1e-4, 1e-9], exact=exact, norm="max").errors
        < [1e-4, 1e-9]
    ).all()


def test_unstable_runs_are_set_aside():
    with pytest.warns(AccuracyWarning, match="unstable"):
        assert math.isnan(convergence(fractb.load("umana"), order=0.9).observed_order)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": [2, 4]}, "does not take terms"),
        ({"steps": 100}, "must be a list"),
        ({"steps": [8, 8]}, "twice"),
        ({"norm": "maxx"}, "did you mean 'max'"),
        ({"exact": lambda t: np.ones((2, len(t)))}, "shaped"),
        ({"exact": {"y": "y"}}, "t and parameters"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ModelError, match=message):
        convergence(relaxation(0.5), 1, **options)


def test_a_named_order_reaches_the_exact_solution():
    model = Model({"y": "-k^alpha*y"}, [1], {"k": 2, "alpha": 0.9}, "alpha")
    study = convergence(model, 1, order=0.6, exact={"y": "mittag_leffler(-(k*t)^alpha, alpha)"})
    assert study.observed_order == pytest.approx(1.6, abs=0.06)


def test_an_exact_solution_of_another_order_gets_a_warning():
    with pytest.warns(AccuracyWarning, match="exact does not solve the model at order 0.5"):
        convergence(relaxation(0.5), 1, steps=[8, 16], exact={"y": "exp(-t)"})


@pytest.mark.parametrize(
    ("model", "exact", "expected"),
    [
        (
            Model({"y": "1 - caputo(y, 1.5)"}, [[0, 0]], order=2),
            "t^2*mittag_leffler(-t^0.5, 0.5, 3)",
            1.5,
        ),
        (
            Model({"y": "-y"}, [1], order=0.5, operator="caputo-fabrizio"),
            "exp(-a*t/(2 - a))/(2 - a)",
            2,
        ),
        (
            Model({"y": "-y"}, [1], order=0.5, operator="atangana-baleanu", normalization=1),
            "mittag_leffler(-a*t^a/(2 - a), a)/(2 - a)",
            1.5,
        ),
        (
            Model({"y": "-y(t - 0.5)"}, [1], order=0.6),
            "1 - t^a/gamma(1 + a) + max(t - 0.5, 0)^(2*a)/gamma(1 + 2*a)",
            1.6,
        ),
    ],
    ids=["several terms", "Caputo-Fabrizio", "Atangana-Baleanu", "delay"],
)
def test_the_other_classes_of_equation_have_their_orders(model, exact, expected):
    study = convergence(model, 1, method="trapezoid", exact={"y": exact})
    assert study.expected_order == pytest.approx(expected)
    assert study.observed_order == pytest.approx(expected, abs=0.06)


def test_an_order_that_a_jump_spoils_is_explained():
    model = Model({"y": "step(t - 0.3) - y"}, [0], order=0.8)
    assert "varies from run to run" in str(convergence(model, 1))
    on_grid = convergence(model, 1, steps=[1000, 2000, 4000])
    assert on_grid.observed_order == pytest.approx(1, abs=0.06)
    assert ("varies" in str(on_grid), "a jump lowers it to 1" in str(on_grid)) == (False, True)


def test_an_exact_solution_has_no_lower_derivative():
    model = Model({"y": "1 - v"}, [0], definitions={"v": "caputo(y, 0.5)"})
    with pytest.raises(ModelError, match="v needs caputo"):
        convergence(model, 1, exact={"y": "t*mittag_leffler(-t^0.5, 0.5, 2)"}, states="v")


def test_an_axis_of_few_steps_has_labels():
    study = fractb.convergence(fractb.load("noutchie"), 1, method="adams", steps=[128, 256, 512])
    axes = study.plot().axes[0]
    low, high = axes.get_xlim()
    assert sum(low <= tick <= high for tick in axes.get_xticks()) >= 2


def test_a_series_converges_in_a_definition_with_a_lower_derivative():
    model = fractb.Model({"y": "-y"}, [1], order=0.8, definitions={"w": "caputo(y, 0.5)"})
    errors = fractb.convergence(model, 0.5, method="hdm", terms=[4, 16], states=["w"]).errors
    assert errors[0] > 1e-3 > 1e-10 > errors[1]
