import pytest
import sympy
from sympy import gamma, sin

from fractb import ModelError, hdm_pde

t, x, y, a = sympy.symbols("t x y alpha")


def test_heat_is_a_mittag_leffler_series():
    series = hdm_pde(
        {"u": "k*(diff(u, x, 2) + diff(u, y, y))"}, {"u": "sin(x)*sin(y)"}, {"k": "1/2"}, "alpha", 5
    )
    assert series.expr("u") == sum(
        (-1) ** n * t ** (n * a) / gamma(n * a + 1) * sin(x) * sin(y) for n in range(5)
    )


@pytest.mark.parametrize(("order", "value"), [(1.5, sympy.Rational(3, 2)), (2, 2), ("alpha", a)])
def test_wave(order, value):
    series = hdm_pde({"u": "diff(u, x, 2)"}, {"u": ["sin(x)", "exp(x)"]}, order=order)
    for n in range(4):
        e = sympy.S(n * value)
        expected = (-1) ** n * sin(x) * t**e / gamma(e + 1) + sympy.exp(x) * t ** (e + 1) / gamma(
            e + 2
        )
        assert sympy.simplify(series.component(n, "u") - expected) == 0


@pytest.mark.parametrize(
    ("equation", "solution"),
    [
        ("-u*diff(u, x)", x / (1 + t)),
        ("diff(u, x, 2) - u*diff(u, x)", (1 - sympy.tanh((x - t / 2) / 4)) / 2),
        ("-6*u*diff(u, x) - diff(u, x, 3)", sympy.sech((x - t) / 2) ** 2 / 2),
        ("diff(u, x, 2) + 6*u*(1 - u)", 1 / (1 + sympy.exp(x - 5 * t)) ** 2),
    ],
    ids=["inviscid Burgers", "Burgers", "KdV", "Fisher"],
)
def test_known_nonlinear_solutions_at_order_one(equation, solution):
    series = hdm_pde({"u": equation}, {"u": solution.subs(t, 0)}, order="alpha", terms=5)
    for n in range(5):
        expected = solution.diff(t, n).subs({t: 0, x: 0.7}) / sympy.factorial(n)
        assert float(series.component(n, "u").subs({a: 1, t: 1, x: 0.7})) == pytest.approx(
            float(expected), rel=1e-9
        )


def test_fractional_burgers():
    third = hdm_pde({"u": "-u*diff(u, x)"}, {"u": "x"}, order="alpha").component(3, "u")
    expected = -x * (4 + gamma(2 * a + 1) / gamma(a + 1) ** 2) * t ** (3 * a) / gamma(3 * a + 1)
    assert sympy.expand(third - expected) == 0


def test_a_system_with_forcing_and_unequal_orders():
    series = hdm_pde({"u": "diff(v, x)", "v": "x^2*t"}, {"u": 0, "v": 0}, order=("alpha", 0.5))
    half = sympy.Rational(1, 2)
    assert sympy.simplify(series.expr("u") - 2 * x * t ** (a + 3 * half) / gamma(a + 5 * half)) == 0


@pytest.mark.parametrize(
    ("equation", "initial", "order", "message"),
    [
        ("diff(u, t)", "x", 1, "space variables"),
        ("diff(u)", "x", 1, "space variables"),
        ("u", "x*t", 1, "space and parameters"),
        ("u", "x", 1.5, "needs 2"),
        ("abs(u)", "x", 1, "not smooth"),
    ],
)
def test_bad_input(equation, initial, order, message):
    with pytest.raises(ModelError, match=message):
        hdm_pde({"u": equation}, {"u": initial}, order=order)


def test_subscripts_are_not_taken_for_constants_and_space_is_real():
    with pytest.raises(ModelError, match=r"diff\(u, x, x\)"):
        hdm_pde({"u": "u_xx"}, {"u": "x"})
    assert hdm_pde({"u": "diff(u, x)"}, {"u": "abs(x)"}, terms=2).component(1) == t * sympy.sign(x)
