import math

import mpmath
import pytest
import sympy
from sympy import Rational, gamma

from fractb import AccuracyWarning, ModelError, caputo_derivative, rl_integral

t, a, b = sympy.symbols("t a b")


@pytest.mark.parametrize("expression", ["t^0.5 + 2", "3*t^2 - k*t", "t^-0.4"])
def test_operator_identities(expression):
    whole = rl_integral(expression, 1)
    twice = rl_integral(rl_integral(expression, 0.3), 0.7)
    assert abs((twice / whole).subs({t: 2, "k": 5}).evalf(40) - 1) < 1e-35
    assert sympy.expand(caputo_derivative(rl_integral(expression, 0.6), 0.6) - whole.diff(t)) == 0


def test_operator_values():
    assert caputo_derivative("5", "a") == caputo_derivative("1 + t", 1.5) == 0
    assert caputo_derivative("t^b", "a") == gamma(b + 1) / gamma(b - a + 1) * t ** (b - a)
    assert sympy.expand(rl_integral(caputo_derivative(2 + t + t**3, 1.5), 1.5)) == t**3
    assert float(caputo_derivative("exp(t)", 0.5).subs(t, 1)) == pytest.approx(math.e * math.erf(1))
    by_quadrature = mpmath.quad(lambda s: (2 - s) ** 0.5 * s * mpmath.sin(s), [0, 2]) / math.gamma(
        1.5
    )
    assert complex(rl_integral("t*sin(t)", 1.5).subs(t, 2).evalf()) == pytest.approx(
        float(by_quadrature)
    )
    for call, text, order in [
        (rl_integral, "1/t", 1),
        (rl_integral, "log(t)", 1),
        (caputo_derivative, "t^0.5", 1.5),
    ]:
        with pytest.raises(ModelError):
            call(text, order)


def test_operator_corner_cases():
    assert float(rl_integral("sin(t)", 1).subs(t, 1)) == pytest.approx(1 - math.cos(1))
    assert caputo_derivative("t^(1/3)", 1 / 3) == gamma(Rational(4, 3))
    assert caputo_derivative("0*t", 0.5) == rl_integral(0, "a") == 0
    assert caputo_derivative("abs(t - 1)", 1) == sympy.sign(t - 1)
    with pytest.raises(ModelError, match="singular"):
        caputo_derivative("t^(a - 1)", "a")
    with pytest.raises(ModelError, match="if they cancel at 0"):
        rl_integral("sin(t)/t", 0.5)
    with pytest.raises(ModelError, match="must be positive"):
        caputo_derivative("t", sympy.Symbol("q", negative=True))


@pytest.mark.parametrize(
    ("operator", "text", "order"),
    [
        (caputo_derivative, "t^(-alpha)", "alpha"),
        (caputo_derivative, "t + 3/t^(a/2)", "a"),
        (caputo_derivative, "t^(-b)", 0.5),
        (caputo_derivative, "t^(a^2 - 1)", "a"),
        (caputo_derivative, "t^(-a)*exp(t)", "a"),
        (caputo_derivative, "t^(1 - b)", 1.5),
        (caputo_derivative, t**-a, sympy.Symbol("a", positive=True)),
        (rl_integral, "t^(-1 - a)", "a"),
        (rl_integral, "t^(-1 - b)*sin(t)", 0.5),
    ],
)
def test_a_symbolic_power_that_is_always_too_singular_is_refused(operator, text, order):
    with pytest.raises(ModelError, match="too singular"):
        operator(text, order)


@pytest.mark.parametrize(
    ("operator", "text", "order", "condition"),
    [
        (caputo_derivative, "t^(2*a - 1)", "a", r"2\*a - 1 > 0"),
        (caputo_derivative, "t^b", 1.5, "b > 1"),
        (caputo_derivative, t ** sympy.Symbol("k", integer=True, nonnegative=True), 0.5, "k > 0"),
        (rl_integral, "t^(-b)", 0.5, "-b > -1"),
        (rl_integral, "t^(a - 2)", "a", "a - 2 > -1"),
    ],
)
def test_a_formula_that_holds_only_for_some_values_says_which(operator, text, order, condition):
    with pytest.warns(AccuracyWarning, match=condition):
        operator(text, order)


def test_powers_that_are_always_regular_pass_in_silence():
    assert caputo_derivative("t^(1 - a)", "a") == gamma(2 - a) / gamma(2 - 2 * a) * t ** (1 - 2 * a)
    assert caputo_derivative("t^(b + 1)", 1.5).subs({b: 0.5, t: 3}) == pytest.approx(
        math.gamma(2.5)
    )
    assert rl_integral("t^(-a)", "a") == gamma(1 - a)
    assert rl_integral("t^(a - 1)", "a") == gamma(a) / gamma(2 * a) * t ** (2 * a - 1)
