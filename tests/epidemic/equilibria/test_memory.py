"""Verdicts for delays, several terms and other kernels, where Matignon's would often be wrong."""

import math

import numpy as np
import pytest
from scipy.special import lambertw

import fractb
from fractb import AccuracyWarning, Model, equilibria


def system(*terms):
    """The equations of Σ matrix @ form(y), for pairs of a matrix and a form such as "{}(t - 1)"."""
    size = range(len(terms[0][0]))
    return {
        f"y{i}": " + ".join(
            f"({matrix[i][j]})*{form.format(f'y{j}')}" for matrix, form in terms for j in size
        )
        for i in size
    }


def stable(equations, order, **options):
    (only,) = equilibria(Model(equations, [[1, 0]] * len(equations), order=order, **options))
    return only.stable


@pytest.mark.parametrize("order", [0.5, 0.8, 1, 1.4])
def test_the_delay_at_which_feedback_starts_to_oscillate(order):
    """s^a = -2 exp(-s τ) has a root s = iω where ω^a = 2 and ω τ = π - a π/2."""
    critical = math.pi * (1 - order / 2) / 2 ** (1 / order)
    lags = [0, 0.999 * critical, 1.001 * critical, 20 * critical]
    assert [stable({"y": f"-2*y(t - {lag})"}, order) for lag in lags] == [True, True, False, False]


@pytest.mark.parametrize("seed", range(20))
def test_delays_against_lamberts_function(seed):
    """Each eigenvalue μ of B gives s = a + μ exp(-s τ), whose rightmost root is on branch 0."""
    rng = np.random.default_rng(seed)
    a, B, lag = -rng.uniform(0.2, 1.5), np.round(rng.normal(size=(2, 2)), 2), rng.uniform(0.1, 4)
    roots = a + lambertw(np.linalg.eigvals(B) * lag * math.exp(-a * lag)) / lag
    equations = system((a * np.eye(2), "{}"), (B, f"{{}}(t - {lag})"))
    assert stable(equations, 1) is bool(roots.real.max() < 0)


@pytest.mark.parametrize("seed", range(20))
def test_several_terms_against_polynomial_roots(seed):
    """With orders k/10, the roots are those of a polynomial in w = s^(1/10)."""
    rng = np.random.default_rng(seed)
    top = rng.integers(8, 20)
    lower, weights = rng.choice(range(1, top), 2, replace=False), rng.normal(size=2).round(2) * 2
    polynomial = np.zeros(top + 1)
    polynomial[[0, top, *lower]] = 1, 1, *-weights
    terms = "".join(f" + ({c})*caputo(y, {k / 10})" for c, k in zip(weights, lower, strict=True))
    expected = np.abs(np.angle(np.roots(polynomial[::-1]))).min() > math.pi / 20
    assert stable({"y": "-y" + terms}, top / 10) is bool(expected)


@pytest.mark.parametrize("operator", ["atangana-baleanu", "caputo-fabrizio"])
@pytest.mark.parametrize("orders", [(0.7, 0.7), (0.9, 0.5)])
def test_other_kernels_against_long_runs(operator, orders):
    verdicts, caputos = [], []
    for real, imaginary in [(-1, 2), (0.1, 0.3), (0.45, 0.3), (0.4, 1), (1.2, 2.5), (3, 5)]:
        equations = system(([[real, imaginary], [-imaginary, real]], "{}"))
        model = Model(equations, [1, 1], order=orders, operator=operator)
        size = np.abs(fractb.solve(model, 300, rtol=1e-3).y[:, -1]).max()
        verdicts.append(stable(equations, orders, operator=operator))
        caputos.append(stable(equations, orders))
        assert size < 0.2 if verdicts[-1] else size > 20
    assert verdicts != caputos


def test_what_a_verdict_rests_on_is_said():
    umana = fractb.load("umana").replace(order=0.9, operator="caputo-fabrizio")
    found = equilibria(umana)
    assert math.isnan(found[0].critical_order)
    assert "turns growth at a rate λ > 1/c into decay" in " ".join(found.notes)
    assert "characteristic equation" in str(equilibria(Model({"y": "-y(t - 1)"}, [1])))


def test_a_level_that_the_history_sets_is_not_passed_off_as_the_endemic_one():
    equations = {"S": "-S*I + g*I(t - 3)", "I": "S*I - g*I", "R": "g*I - g*I(t - 3)"}
    model = Model(equations, [0.9, 0.1, 0], {"g": 0.4}, infected="I")
    with pytest.warns(AccuracyWarning, match="Equilibrium 2 is an arbitrary point"):
        assert fractb.analyze(model).formulas["equilibria"] == [{"S": 1, "I": 0, "R": 0}, None]


def test_a_delay_beside_another_kernel_gets_no_verdict():
    model = Model({"y": "-y(t - 1)"}, [1], order=0.8, operator="atangana-baleanu")
    for find in (equilibria, lambda model: fractb.analyze(model).equilibria):
        with pytest.warns(AccuracyWarning, match="undecided: a delay beside"):
            assert [(e.stable, e.verdict) for e in find(model)] == [(None, "undecided")]
