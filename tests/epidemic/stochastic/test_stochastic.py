import math
from types import SimpleNamespace

import numpy as np
import pytest

import fractb
from fractb import Model, ModelError, SolverError, simulate


def birth_death(birth, death, start, **options):
    return Model(
        None,
        {"n": start},
        flows=[{"to": "n", "rate": birth}, {"from": "n", "rate": death}],
        **options,
    )


@pytest.mark.parametrize("method", ["ssa", "sde"])
@pytest.mark.parametrize(("inflow", "rate", "start"), [(50, 0.5, 20), (2, 1, 0), (300, 400, 30)])
def test_immigration_and_death(method, inflow, rate, start):
    t, paths = np.array([0.5, 2]), 6000
    model, steps = birth_death(inflow, f"{rate}*n", start), 128 if method == "sde" else None
    y = simulate(model, 2, method=method, paths=paths, seed=3, t_eval=t, steps=steps)["n"]
    kept = np.exp(-rate * t)
    mean = start * kept + inflow / rate * (1 - kept)
    variance = start * kept * (1 - kept) + inflow / rate * (1 - kept)
    assert y.min() >= 0
    assert (np.abs(y.mean(axis=0) - mean) < 4 * np.sqrt(variance / paths)).all()
    spread = ((y - mean) ** 2).std(axis=0)
    assert (np.abs(y.var(axis=0) - variance) < 4 * spread / math.sqrt(paths)).all()


@pytest.mark.parametrize("method", ["ssa", "sde"])
def test_drift_and_covariance_are_umanas_corrected_matrices(method):
    model = fractb.load("umana").replace(
        initial=[5000, 20000, 1000, 1500, 2000], parameters={"beta": 1e-4}
    )
    (S, E, I, Id, R), p = model.initial.values(), SimpleNamespace(**model.parameters)
    new, resist, cure = p.beta * (I + Id) * S, (1 - p.p) * p.tau * I, p.p * p.tau * I
    drift = [
        p.Lambda - new - p.mu * S + p.epsilon * R,
        new - (p.alpha + p.mu) * E,
        p.alpha * E - (p.mu + p.tau) * I,
        resist - (p.mu + p.delta) * Id,
        cure - (p.mu + p.epsilon) * R,
    ]
    covariance = np.array(
        [
            [p.Lambda + p.mu * S + new + p.epsilon * R, -new, 0, 0, -p.epsilon * R],
            [-new, new + (p.mu + p.alpha) * E, -p.alpha * E, 0, 0],
            [0, -p.alpha * E, p.alpha * E + (p.mu + p.tau) * I, -resist, -cure],
            [0, 0, -resist, resist + (p.mu + p.delta) * Id, 0],
            [-p.epsilon * R, 0, -cure, 0, cure + (p.mu + p.epsilon) * R],
        ]
    )
    dt, paths, sizes = 0.002, 200_000, np.sqrt(np.diag(covariance))
    steps = 2 if method == "sde" else None
    change = simulate(model, dt, method=method, paths=paths, seed=0, t_eval=[dt], steps=steps).y[
        ..., 0
    ] - [S, E, I, Id, R]
    assert (np.abs(change.mean(axis=0) / dt - drift) < 4 * sizes / math.sqrt(paths * dt)).all()
    assert (np.abs(np.cov(change.T) / dt - covariance) < 0.02 * np.outer(sizes, sizes)).all()


def test_the_sde_is_accurate_on_the_stiff_model():
    model, t = fractb.load("umana"), np.linspace(2, 10, 41)
    exact, sde = (
        simulate(model, 10, method=method, paths=200, seed=0, t_eval=t) for method in ("ssa", "sde")
    )
    assert sde.y.min() >= 0
    np.testing.assert_allclose(sde.mean[1:, -1], fractb.solve(model, 10).y[1:, -1], rtol=0.015)
    np.testing.assert_allclose(
        sde.y[..., -1].std(axis=0)[1:], exact.y[..., -1].std(axis=0)[1:], rtol=0.25
    )
    assert [sde["S"].mean(), sde["S"].var()] == pytest.approx(
        [exact["S"].mean(), exact["S"].var()], rel=0.1
    )


def test_extinction_of_a_linear_birth_death_process():
    ensemble = simulate(birth_death("2*n", "n", 2, infected="n"), 4, paths=4000, seed=1)
    single = (math.exp(4) - 1) / (2 * math.exp(4) - 1)
    assert ensemble.extinction_probability == pytest.approx(single**2, abs=0.025)
    assert (np.diff(ensemble.quantile([0.1, 0.5, 0.9]), axis=0) >= 0).all()


@pytest.mark.parametrize("method", ["ssa", "sde"])
def test_a_seed_gives_the_same_paths_for_any_workers_and_totals_are_kept(method):
    flows = [{"from": "S", "to": "I", "rate": "S*I/10"}, {"from": "I", "to": "S", "rate": "I + 1"}]
    model = Model(None, {"S": 18, "I": 2}, flows=flows)
    one, three, other = (
        simulate(model, 3, method=method, paths=200, seed=s, workers=w)
        for s, w in [(5, 1), (5, 3), (6, 1)]
    )
    np.testing.assert_array_equal(one.y, three.y)
    assert not np.array_equal(one.y, other.y)
    assert one.y.shape == (200, 2, 201)
    assert one.y.min() >= 0
    np.testing.assert_allclose(one.y.sum(axis=1), 20, rtol=1e-12)
    unseeded = simulate(model, 3, method=method, paths=3)
    np.testing.assert_array_equal(
        unseeded.y, simulate(model, 3, method=method, paths=3, seed=unseeded.seed).y
    )


def test_rates_that_depend_on_time():
    model = birth_death("100*t", "0", 0)
    y = simulate(model, 2, method="sde", paths=4000, seed=0, t_eval=[2], steps=50)["n"]
    assert [y.mean(), y.var()] == [pytest.approx(200, rel=0.005), pytest.approx(200, rel=0.1)]
    with pytest.raises(ModelError, match="depends on t"):
        simulate(model, 2)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (fractb.load("umana").replace(order=0.9), {}, "order 1"),
        (fractb.load("pulmonary"), {}, "whole numbers"),
        (Model({"y": "-y"}, [1]), {}, "flows"),
        (birth_death("n(t - 1)", "n", 1), {}, "with a delay"),
        (birth_death("caputo(n, 0.5)", "n", 1), {}, "several derivatives"),
        (birth_death(1, "n", 1, order=0.9, operator="caputo-fabrizio"), {}, "Fabrizio"),
        (birth_death(1, "n", 1, operator="caputo-fabrizio", normalization=2), {}, "normalization"),
        (birth_death(1, "n", 7.000001), {}, "n is 7.000001"),
        (birth_death(1, "n", -1), {}, "cannot start"),
        (birth_death(1, "n", 1), {"method": "tau"}, "unknown method"),
        (birth_death(1, "n", 1), {"steps": 10}, "does not take steps"),
        (birth_death(1, "n", 1), {"seed": -1}, "seed"),
        (birth_death(1, "n", 1), {"paths": 10**7}, "limit"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ModelError, match=message):
        simulate(model, 1, **options)


@pytest.mark.parametrize("method", ["ssa", "sde"])
def test_a_negative_rate_names_its_flow(method):
    with pytest.raises(SolverError, match=r"flow 1 \(2 - n\) is -3"):
        simulate(birth_death("2 - n", "n", 5), 1, method=method)


def test_a_one_day_campaign_in_ten_years_is_not_missed():
    model = birth_death(0, "step(t - 1000)*step(1001 - t)*n", 1000)
    assert simulate(model, 3650, method="sde", paths=50, seed=1).mean[0, -1] == pytest.approx(
        1000 / math.e, rel=0.02
    )


def test_an_initial_share_of_a_total_and_definitions_on_paths():
    flows = [{"from": "S", "to": "I", "rate": "b^a*S*share"}, {"from": "I", "rate": "I"}]
    initial, values = {"S": "N - p*N", "I": "p*N"}, {"p": 0.07, "N": 100, "b": 2, "a": 1}
    model = Model(None, initial, values, "a", flows=flows, definitions={"share": "I/(S + I)"})
    paths = simulate(model, 1, paths=5, seed=0)
    assert paths.y[:, :, 0].tolist() == [[93, 7]] * 5
    np.testing.assert_allclose(paths["share"], paths["I"] / (paths["S"] + paths["I"]))


def test_another_kernel_is_the_ordinary_one_at_order_one():
    plain = birth_death(5, "n", 3)
    other = plain.replace(operator="atangana-baleanu")
    np.testing.assert_array_equal(simulate(other, 1, seed=0).y, simulate(plain, 1, seed=0).y)
