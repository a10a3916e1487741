"""Orders by name, singular points, several terms, delays and the other kernels."""

import math

import numpy as np
import pytest
import sympy
from problems import ml
from sympy import gamma

import fractb
from fractb import AccuracyWarning, Model, ModelError, hdm

t, alpha, k = sympy.symbols("t alpha k")
LINKED = Model({"y": "-k^alpha*y"}, [1], {"k": 10, "alpha": 0.9}, "alpha")
UNLINKED = Model({"y": "-k^alpha*y"}, [1], {"k": 10, "alpha": 0.9}, 0.9)
LANE_EMDEN = Model({"y": "v", "v": "-k*v/t - y^n"}, [1, 0], {"k": 2, "n": 5})


@pytest.mark.parametrize(("model", "name"), [(LINKED, "alpha"), (LINKED, "b"), (UNLINKED, "alpha")])
def test_a_named_order_is_one_symbol_in_rates_and_exponents(model, name):
    a = sympy.Symbol(name)
    expected = k ** (2 * a) * t ** (2 * a) / gamma(2 * a + 1)
    assert hdm(model, 3, order=name, keep=["k"]).component(2) == expected


def test_a_new_order_reaches_the_rates_or_else_warns():
    assert hdm(LINKED, 120, order=0.5)(1) == pytest.approx(0.170577718326, rel=1e-11)
    for order in (0.5, "b"):
        with pytest.warns(AccuracyWarning, match='order = "alpha"'):
            hdm(UNLINKED, order=order)


def test_states_that_share_an_order_cannot_part():
    model = Model({"x": "y", "y": "-x"}, [1, 0], {"alpha": 0.9}, "alpha")
    for order in (("a", "b"), (0.5, 0.6)):
        with pytest.raises(ModelError, match="share the order alpha"):
            hdm(model, order=order)


def test_a_definition_has_values_and_says_that_it_has_no_formula():
    model = Model({"x": "-x", "y": "x"}, [1, 0], definitions={"Q": "x*y"})
    series = hdm(model, 12)
    values, errors = series.with_error(np.array([1.0]), ["Q"])
    assert 0 < abs(values[0, 0] - (math.e - 1) / math.e**2) <= errors[0, 0] < 1e-8
    with pytest.raises(ModelError, match="only states have formulas"):
        series.expr("Q")


@pytest.mark.parametrize(
    ("equations", "start", "order", "solution"),
    [
        ({"y": "v", "v": "-2*v/t - y^5"}, [1, 0], 1, 1 / sympy.sqrt(1 + t**2 / 3)),
        ({"y": "-2*caputo(y, 1)/t - y"}, [[1, 0]], 2, sympy.sin(t) / t),
        ({"y": "u/t^2", "u": "-t^2*y"}, [1, 0], 1, sympy.sin(t) / t),
        ({"y": "v", "v": "-(v + 8*t*exp(y))/t"}, [0, 0], 1, -2 * sympy.log(1 + t**2)),
        ({"y": "v", "v": "-v/t - y"}, [1, 0], 1, sympy.besselj(0, t)),
        ({"y": "v", "v": "-v/t - (1 - 1/t^2)*y"}, [0, 0.5], 1, sympy.besselj(1, t)),
        ({"y": "v", "v": "((3*t - 1)*v + y)/(t*(1 - t))"}, [1, 1], 1, 1 / (1 - t)),
    ],
)
def test_a_regular_singular_point_gives_the_taylor_series(equations, start, order, solution):
    series = hdm(Model(equations, start, order=order), 9, exact=True)
    expected = solution.series(t, 0, 5).removeO()
    assert [series.expr("y").coeff(t, n) for n in range(5)] == [
        expected.coeff(t, n) for n in range(5)
    ]
    end = series.valid_until(1e-6)
    assert end > 0.1
    assert series(end)[0] == pytest.approx(float(solution.subs(t, end)), rel=3e-6)


def test_lane_emden_with_symbols():
    y0, n = sympy.symbols("y_0 n")
    expected = (
        y0 - y0**n * t**2 / (2 * (k + 1)) + n * y0 ** (2 * n - 1) * t**4 / (8 * (k + 1) * (k + 3))
    )
    series = hdm(LANE_EMDEN, 5, keep="all", exact=True)  # v(0) has to stay 0
    assert sympy.simplify(series.expr("y") - expected) == 0
    fractional = Model({"y": "1 - k*y/t^alpha"}, [0], {"k": 1, "alpha": 0.5}, "alpha")
    assert hdm(fractional, 3, order="alpha", keep="k").expr() == t**alpha / (gamma(alpha + 1) + k)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (LANE_EMDEN.replace(initial={"v": 1}), {}, "too singular"),
        (LANE_EMDEN.replace(parameters={"k": -1}), {}, "log"),
        (LANE_EMDEN, {"order": 0.8}, "do not rise"),
        (LANE_EMDEN, {"order": "a"}, "only where 1 - a = 0"),
        (Model({"y": "(y - t)/t^2"}, [0]), {}, "do not rise"),
        (Model({"y": "2 - y^2/t^2"}, [0]), {}, "do not rise"),
        (Model({"y": "1 - y/sin(t)"}, [0]), {}, "write t as its factor"),
    ],
)
def test_other_singular_points_are_refused_with_the_cause(model, options, cause):
    with pytest.raises(ModelError, match=f"no series exists.*{cause}"):
        hdm(model, **options)


def test_no_formula_with_an_empty_range_is_given_in_silence(tmp_path):
    late = hdm(Model({"x": "y", "y": "1"}, [0, 0]), 2)
    slow = hdm(Model({"x": "-4*x"}, [1], order=0.8, operator="caputo-fabrizio"), 3, exact=True)
    routes = [
        lambda s: s.expr("x"),
        lambda s: s.latex(),
        lambda s: s.latex(named=True),
        lambda s: s.named(),
        *(lambda s, name=name: s.save(tmp_path / name) for name in ("s.tex", "s.csv", "s.json")),
    ]
    for series in (late, slow):
        assert series.valid_until(1e-3) == 0
        assert "The valid range is empty" in str(series)
        for route in routes:
            with pytest.warns(AccuracyWarning, match="range of these formulas is empty"):
                route(series)
    for route in (lambda: slow.component(1), lambda: late.pade().expr("x")):
        with pytest.warns(AccuracyWarning, match="empty"):
            route()


@pytest.mark.parametrize(("slope", "value"), [(0, 0.585437229215902), (1, 0.796309119461594)])
def test_several_terms(slope, value):
    series = hdm(Model({"y": "-3*caputo(y, 0.7) - 2*y"}, [[1, slope]], order=1.4), 50)
    assert series(1) == pytest.approx([value], rel=1e-12)


def test_a_lower_order_may_be_a_symbol():
    a, b = sympy.symbols("a b")
    model = Model({"y": "-caputo(y, b)"}, [[1, 1]], {"b": 0.7}, 1.4)
    series = hdm(model, 3, order="a", keep="b")
    assert series.component(2) == t ** (1 + 2 * a - 2 * b) / gamma(2 + 2 * a - 2 * b)


@pytest.mark.parametrize(("b", "low", "high"), [(0.5, 0, 1), (1.5, 1, 2)])
def test_a_symbolic_lower_order_states_its_range(b, low, high):
    series = hdm(Model({"y": "-caputo(y, b)"}, [[0, 1]], {"b": b}, 2), 3, keep="b")
    assert (series.expr() == t) == (b > 1)
    assert f"for {low} < b <= {high}" in str(series)
    assert rf"{low} < b \le {high}" in series.latex()


def test_a_series_with_a_delay_holds_on_the_first_interval():
    model = Model({"y": "-y(t - tau)"}, [1], {"tau": 1}, 0.8, history={"y": "2 + t"})
    series = hdm(model)
    assert series(1) == pytest.approx(1 - 1 / math.gamma(1.8) - 1 / math.gamma(2.8))
    assert series.valid_until() == series.pade().valid_until() == 1
    assert r"0 \le t \le 1" in series.latex()
    with pytest.warns(AccuracyWarning, match="past the delay, t = 1"):
        series(1.01)
    assert r"0 \le t \le \tau" in hdm(model, keep="tau").latex(named=True)
    undelayed = model.replace(parameters={"tau": 0})
    assert hdm(undelayed, 30)(1) == pytest.approx(ml(-1, 0.8))
    assert "for a delay tau of 0" in str(hdm(undelayed, keep="tau"))


def test_a_switch_that_a_symbol_moves_is_dated_at_the_models_values():
    model = Model({"y": "step(tau - t)*y"}, [1], {"tau": 3})
    assert r"t \le 3\text{ at the model's values}" in hdm(model, 3, keep="tau").latex()
    assert "values" not in hdm(model, 3).latex()


@pytest.mark.parametrize(
    ("operator", "jump", "value"),
    [
        ("atangana-baleanu", True, 0.396106535416527),
        ("caputo-fabrizio", True, 0.427847599193827),
        ("atangana-baleanu", False, 0.485405235105863),
        ("caputo-fabrizio", False, 0.513417119032592),
    ],
)
def test_the_other_kernels(operator, jump, value):
    series = hdm(Model({"y": "-y"}, [1], order=0.8, operator=operator, jump=jump), 50)
    assert series(1) == pytest.approx([value], rel=1e-12)
    assert ("jumps at t = 0" in str(series)) == jump


@pytest.mark.parametrize("equation", ["-y(t - 1)", "y*(1 - y(t - 1))/2", "step(t - 1) - y"])
def test_with_another_kernel_the_range_ends_before_the_solution_jumps(equation):
    model = Model({"y": equation}, [0.5], order=0.5, operator="caputo-fabrizio")
    series = hdm(model, 30)
    assert 0.999 < (end := series.valid_until()) < 1
    assert series(end) == pytest.approx(fractb.solve(model, 2)(end), rel=1e-6, abs=1e-8)
    assert r"0 \le t < 1" in series.latex()
    with pytest.warns(AccuracyWarning):
        series(1)


def test_the_components_of_another_kernel_are_those_in_print():
    model = Model({"y": "-k*y"}, [1], {"k": 1}, 0.8, operator="atangana-baleanu", normalization=1)
    first = hdm(model, 3, order="alpha", keep="k").component(1)
    assert sympy.expand(first + k * (1 - alpha + alpha * t**alpha / gamma(alpha + 1))) == 0


def test_where_the_series_in_p_diverges_it_says_so_and_starts_after_the_jump():
    model = Model({"y": "-40*y"}, [1], order=0.8, operator="caputo-fabrizio")
    series = hdm(model, 30)
    assert series(0.5) == pytest.approx(math.exp(-32 / 9 * 0.5) / 9, rel=1e-13)
    assert "eigenvalue of size 8" in str(series)
    with pytest.raises(ModelError, match="diverges at every t"):
        hdm(model, exact=True)
    with pytest.warns(AccuracyWarning, match="diverges at every t"):
        hdm(model, order="a")


def test_a_stiff_model_with_another_kernel_agrees_with_the_solver():
    model = fractb.load("umana").replace(order=0.8, operator="atangana-baleanu")
    truth = fractb.solve(model, 0.1, rtol=1e-11).y[:, -1]
    np.testing.assert_allclose(hdm(model, 24)(0.1), truth, rtol=1e-9)


def test_a_nonlinear_jump_can_make_the_papers_components_diverge():
    # At t = 0 they expand y = -0.39 p exp(y), whose radius in p is 1/(0.39 e) < 1.
    kernel = {"order": 0.8, "operator": "atangana-baleanu", "normalization": 1}
    model = Model({"y": "-1.95*exp(y)"}, [0], **kernel)
    assert float(hdm(model).expr().subs(t, 0)) == pytest.approx(-float(sympy.LambertW(0.39)))
    # y = 1 - 0.4 p y^2 has the radius 1/1.6, though c df/dy is only 0.8.
    model = Model({"y": "-2*y^2"}, [1], **kernel)
    with pytest.raises(ModelError, match="diverges at every t"):
        hdm(model, 4, exact=True)
    with pytest.warns(AccuracyWarning, match="diverges at every t"):
        hdm(model, 3, order="alpha")


def test_terms_that_cancel_leave_no_dust():
    cube = hdm(Model({"y": "y^(2/3)"}, [2]))  # (2^(1/3) + t/3)^3
    assert sympy.degree(cube.expr(), t) == 3
    assert cube(100.0)[0] == pytest.approx((2 ** (1 / 3) + 100 / 3) ** 3)
    # Across components: Basset's t^5.5 has (5/2 - 20/8)/Γ(6.5) = 0.
    basset = hdm(Model({"y": "1 - y - 0.5*caputo(y, 0.5)"}, [0]))
    assert basset.expr().coeff(t ** sympy.Rational(11, 2)) == 0


def test_eulers_number_does_not_print_as_a_parameter_e():
    model = Model({"y": "e*y + exp(1)"}, [1], {"e": 3})
    assert r"\exp(1)" in hdm(model, 2, keep=["e"], exact=True).latex()


@pytest.mark.parametrize(
    ("written", "factored"),
    [
        ("sqrt(y^3/t)", "y^1.5/sqrt(t)"),
        ("-v/(t - t^2) - y", "-v/(t*(1 - t)) - y"),
        ("-v/(t*y + t^2) - y", "-v/(t*(y + t)) - y"),
        ("-t*v/(t*y)^2 - y", "-v/(t*y^2) - y"),
        ("sqrt(t*y + t^2)", "sqrt(t)*sqrt(y + t)"),
    ],
)
def test_a_power_of_t_need_not_be_written_as_a_factor(written, factored):
    first, second = (hdm(Model({"y": "v", "v": v}, [1, 0]), 12) for v in (written, factored))
    assert first(0.1) == pytest.approx(second(0.1), rel=1e-9)


def test_rounded_terms_that_cancel_beside_symbols_leave_no_dust():
    bagley_torvik = Model({"y": "1 + t - caputo(y, 1.5) - y"}, [[1, 1]], order=2)
    numbers = hdm(bagley_torvik, 6, keep="all").expr().atoms(sympy.Float)
    assert min(map(abs, numbers)) > 1e-15


def test_eulers_number_is_not_saved_as_a_parameter_of_its_sympy_name(tmp_path):
    series = hdm(Model({"y": "E*y + exp(1)"}, [1], {"E": 3}), 3, keep=["E"], exact=True)
    for result in (series.showing(["y"], named=True), series.pade(degrees=(1, 1))):
        for path in (tmp_path / "y.csv", tmp_path / "y.json"):
            result.save(path)
            assert "exp(1)" in path.read_text()
    assert "exp(1)" in str(fractb.hdm_pde({"u": "E*u_x + exp(1)*u"}, {"u": "x"}, terms=2))


def test_latex_says_that_a_series_with_symbols_follows_one_branch():
    series = hdm(Model({"y": "-abs(y)"}, [-2]), 3, keep="all")  # y_0 exp(t), which needs y_0 < 0
    for latex in (series.latex(), series.latex(named=True), series.pade(degrees=(1, 1)).latex()):
        assert "branch" in latex
