import math

import numpy as np
import pytest
from problems import BUILTIN, MIXED, REFERENCE, ml, random_quadratic, relaxation

import fractb
from fractb import AccuracyWarning, Model, hdm
from fractb.series.rings.lattice import LatticeRing

NOUTCHIE = fractb.load("noutchie")
FITTED = (0.91234, 0.87651, 0.95317, 0.82469, 0.78913, 0.93571)
MANY_ORDERS = fractb.load("gupta").replace(order=FITTED)
SEASONAL = Model(
    {"S": "0.02*(1 - S) - new", "E": "new - 1.02*E", "I": "E - 0.52*I", "R": "0.5*I - 0.02*R"},
    [0.9, 0.05, 0.05, 0],
    order=FITTED[:4],
    definitions={"new": "3*(1 + 0.2*cos(2*pi*t))*S*I"},
)
MODELS = [
    *(fractb.load(name).replace(order=a) for name in BUILTIN for a in (0.5, 1)),
    NOUTCHIE.replace(order=MIXED),
    fractb.load("noutchie", "saturating").replace(order=0.7),
    MANY_ORDERS,
    SEASONAL,
    NOUTCHIE.replace(order=0.7, operator="atangana-baleanu", jump=False, parameters={"r2": 3}),
    Model({"y": "1 - y*caputo(y, 0.6) - y^2"}, [[0.5, 1]], order=1.3),
    *map(random_quadratic, range(30)),
]


def true_error(form, model, end):
    """The largest relative error up to end. At a zero, the scale is the change over 1% of t."""
    t = np.linspace(0, end, 41)[1:]
    solution = fractb.solve(model, 1.01 * end, rtol=1e-11, atol=1e-16)
    truth = solution(t)
    scale = np.maximum(np.abs(truth), np.abs(solution(1.01 * t) - truth)) + 1e-300
    return (np.abs(form.with_error(t)[0] - truth) / scale).max()


def errs_before(form, model, end, rtol):
    """Whether the true error passes rtol by this time. A reference that fails is no answer."""
    shares = (0.55, 0.7, 1)  # the solution itself may blow up before the end
    return any(true_error(form, model, share * end) > rtol for share in shares)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: f"{model.name}{model.order}")
def test_the_valid_range_is_honest_and_not_timid(model):
    for terms in (6, 14):
        series = hdm(model, terms)
        for rtol in (1e-3, 1e-7):
            if 0 < (end := series.valid_until(rtol)) < math.inf:
                assert true_error(series, model, end) <= 3 * rtol
                assert errs_before(series, model, 2 * end, rtol)
            else:
                assert (true_error(series, model, 1) <= rtol) == (end == math.inf)
    pade = series.pade()
    assert true_error(pade, model, min(pade.valid_until(1e-5), 100)) <= 3e-5


def test_many_orders_get_their_range_from_values_alone():
    series = hdm(MANY_ORDERS, 8)
    end, tail = series.valid_until(1e-6), series._expansion.tail
    assert isinstance(tail.engine.ring, LatticeRing)
    assert len(series._expansion.numeric.components) < len(tail.engine.components) - 8
    # Half of the way to the radius, against the same components with all their powers of t.
    t = np.array([end, series.radius / 2])
    exact = hdm(MANY_ORDERS, 11)._expansion.kept.rough(t)[0]
    np.testing.assert_allclose(tail.all.rough(t)[0][:11], exact, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "radius"),
    [
        (Model({"y": "1 + y^2"}, [0]), math.pi / 2),
        (Model({"y": "y*(1 - y)"}, [0.5]), math.pi),
        (Model({"y": "1/(1 + t^2)"}, [0]), 1),
        (NOUTCHIE, 4.1),
        (NOUTCHIE.replace(order=0.5), 2.85),
        (relaxation(0.7), math.inf),
    ],
)
def test_radius(model, radius):
    assert hdm(model).radius == pytest.approx(radius, rel=0.06)


def test_terminating_and_vanishing_components():
    ended = hdm(Model({"x": "y", "y": "1"}, [0, 0], order=0.5))
    assert ended.valid_until(1e-12) == ended.radius == math.inf
    assert hdm(Model({"y": "y*(1 - 3*y)"}, ["1/3"])).valid_until() == math.inf
    sparse = hdm(Model({"y": "1 + y^12"}, [0]))  # t + t^13/13 + ...
    assert sparse.valid_until(1e-6) == pytest.approx(13e-6 ** (1 / 12), rel=0.01)
    assert hdm(Model({"x": "y", "y": "1"}, [0, 0]), 2).valid_until() == 0


def test_cancellation_limits_the_range_and_digits_extend_it():
    plain, long = (hdm(relaxation(1), 300, digits=digits) for digits in (None, 80))
    end = plain.valid_until(1e-6)
    assert plain(end) == pytest.approx(math.exp(-end), rel=3e-6, abs=0)
    with pytest.warns(AccuracyWarning, match="digits"):
        plain(60)
    assert long(60) == pytest.approx(math.exp(-60), rel=1e-14, abs=0)


def test_a_later_switch_bounds_the_range():
    series = hdm(Model({"y": "step(t - 2) - y"}, [1], order=0.8), 60)
    assert series.valid_until() == series.pade().valid_until() == 2
    assert series(2) == pytest.approx(ml(-(2**0.8), 0.8))
    with pytest.warns(AccuracyWarning, match="switch.* t = 2"):
        series(2.01)
    assert hdm(Model({"y": "min(y, 2)"}, [1]), 30).valid_until() == pytest.approx(
        math.log(2), rel=1e-3
    )


def test_evaluating_out_of_range_warns_with_the_range_and_remedies():
    series = hdm(NOUTCHIE, order=0.9)
    assert series([0, 0.5]).shape == series.error([0, 0.5]).shape == (3, 2)
    with pytest.warns(AccuracyWarning, match=r"up to t = 1.0\d+.*pade.*solve") as caught:
        assert series(5).shape == (3,)
    assert caught[0].filename == __file__
    with pytest.raises(fractb.ModelError, match="negative"):
        series(-1)


@pytest.mark.parametrize(
    ("case", "terms", "digits", "at", "rtol"), [(1, 161, 120, -1, 1e-10), (3, 41, 60, -2, 1e-7)]
)
def test_pade_reaches_far_past_the_radius(case, terms, digits, at, rtol):
    case = REFERENCE["solutions"][case]
    pade, t, truth = (
        hdm(NOUTCHIE, terms, order=case["order"], digits=digits).pade(),
        case["t"][at],
        np.array(case["y"])[:, at],
    )
    values, errors = pade(t), pade.error(t)
    np.testing.assert_allclose(values, truth, rtol=rtol)
    assert (np.abs(values - truth) <= errors + 1e-11 * truth).all()
    assert (errors < 10 * rtol * truth).all()


@pytest.mark.parametrize(
    ("model", "terms", "digits", "t"),
    [
        (fractb.load("noutchie", "endemic"), 81, 120, 50),  # does not converge
        (NOUTCHIE.replace(order=0.9), 161, None, 500),  # too few digits
        (Model({"y": "y^2"}, [1]), 20, None, 2),  # exact, but past the blow-up
        (Model({"y": "1 + y^2"}, [0]), 40, None, 3),
        (Model({"x": "-x^2", "y": "y^2"}, [1, 0.2]), 20, None, 7),  # the pole is not the nearest
    ],
)
def test_pade_warns_where_it_fails(model, terms, digits, t):
    with pytest.warns(AccuracyWarning, match="Padé"):
        hdm(model, terms, digits=digits).pade()(t)


def test_pade_of_a_rational_solution_is_exact():
    assert hdm(Model({"y": "-y^2"}, [1])).pade()([0, 1000])[0] == pytest.approx(
        [1, 1 / 1001], rel=1e-14
    )


def test_the_plot_fits_the_valid_part():
    low, high = hdm(NOUTCHIE, order=0.9).plot(t_end=50).axes[0].get_ylim()
    assert 0 < low < high < 120


@pytest.mark.parametrize(
    ("equation", "start", "order", "t"),
    [
        ("-y*(1 + tanh(10*(t - 5)))/2", 1, 0.8, 10),
        ("-0.1*y - y*(1 + tanh(20*(t - 1)))/2", 1, 1, 5),
        ("exp(-(t - 10)^2)", 1, 1, 20),
        ("exp(-(t - 10)^2) - y", 1, 1, 7.4),
        ("1/(1 + exp(-10*(t - 5)))", 1, 1, 10),
        ("sqrt((t - 1)^2)", 1, 1, 3),
        ("asin(sin(t))", 1, 1, 3),
        ("-sqrt(y)", 1, 1, 2.3),
        ("-y/(1e-6 + y)", 1, 1, 1.02),
    ],
)
@pytest.mark.parametrize("terms", [8, 30])
def test_what_the_components_cannot_show_is_caught_by_the_equation(
    equation, start, order, t, terms
):
    model = Model({"y": equation}, [start], order=order)
    series = hdm(model, terms)
    for form in (series, series.pade()):
        with pytest.warns(AccuracyWarning):
            form(t)
        end = form.valid_until(1e-4)
        assert t / 20 < end < t
        assert true_error(form, model, 0.98 * end) < 3e-4


def test_the_equation_check_does_not_shorten_a_sound_pade_range():
    case = REFERENCE["solutions"][7]
    pade = hdm(fractb.load("noutchie", "saturating"), 81, order=0.9, digits=80).pade()
    np.testing.assert_allclose(pade(20, rtol=1e-5), np.array(case["y"])[:, -2], rtol=1e-5)
