import warnings
from itertools import permutations

import numpy as np
import pytest
import sympy
from epidemic.generated import random_epidemic, written

from fractb import AccuracyWarning, Model, ModelError, equilibria, r0, sensitivity

SI = {"S": "-0.0005*S*I", "I": "0.0005*S*I - 0.25*I"}
RATES = {"b": 0.5, "g": 0.25, "m": 0.01, "d": 0.05}


@pytest.mark.parametrize(
    ("others", "initial"),
    [
        ({"R": "0.2*I", "D": "0.05*I"}, [500, 100, 400, 0]),
        ({"R": "0.2*I", "D": "0.05*I"}, [500, 100, 300, 100]),
        ({"R": "0.2*I", "N": "-0.05*I"}, [999, 1, 0, 1000]),
        ({"R": "0.2*I", "N": "-0.05*I"}, [500, 100, 400, 1000]),
        ({"R": "0.25*I", "C": "0.0005*S*I"}, [990, 10, 0, 500]),
        ({"R": "0.25*I", "reported": "0.1*I"}, [890, 10, 100, 500]),
    ],
)
def test_a_population_of_1000_in_every_order_of_its_equations(others, initial):
    equations = SI | others
    start = dict(zip(equations, initial, strict=True))
    for states in permutations(equations):
        model = Model({state: equations[state] for state in states}, start, infected="I")
        assert r0(model) == pytest.approx(0.0005 * 1000 / 0.25, rel=1e-12)


@pytest.mark.parametrize("seed", range(16))
def test_r0_depends_neither_on_the_order_of_equations_nor_on_counting_states(seed):
    case, rng = random_epidemic(seed), np.random.default_rng(seed)
    for options in ({}, {"flows": True}, {"numbers": True}):
        model = written(case, rng, counting=bool(options) or seed % 2, **options)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert r0(model) == pytest.approx(case.r0, rel=1e-9)
        assert ["grows" in str(w.message) for w in caught] == [True] * int(case.kind == "growing")


def test_the_susceptible_may_be_what_the_cases_leave():
    equations = {"I": "0.0005*(1000 - C)*I - 0.25*I", "C": "0.0005*(1000 - C)*I"}
    assert r0(Model(equations, [50, 400], infected="I")) == pytest.approx(2)


def test_a_predator_that_is_there_from_the_start_leaves_nothing_open():
    equations = {"S": "S*(1 - S/1000 - P - I)", "I": "I*(S - 1 - P)", "P": "P*((S + I)/2 - 100)"}
    assert r0(Model(equations, [990, 10, 1], infected="I")) == pytest.approx(200 / 1.8)


def test_contacts_who_are_traced_go_back_too():
    """S loses its contacts to three states, in shares that only add up as a whole."""
    equations = {
        "S": "-(b*c + c*q*(1 - b))*S*I + w*Sq",
        "Sq": "(1 - b)*c*q*S*I - w*Sq",
        "I": "b*c*(1 - q)*S*I - g*I",
        "Iq": "b*c*q*S*I - g*Iq",
        "R": "g*(I + Iq)",
    }
    rates = {"b": 0.6, "c": 0.001, "q": 0.3, "w": 0.05, "g": 0.2}
    model = Model(equations, [700, 50, 50, 100, 100], rates, infected="I")
    assert r0(model) == pytest.approx(0.6 * 0.001 * 0.7 * 1000 / 0.2)


@pytest.mark.parametrize(
    ("equations", "initial"),
    [
        (SI | {"R": "0.25*I", "C": "0.25*I"}, [890, 10, 100, 500]),
        (
            {"S": SI["S"], "V": "-0.0001*V*I", "I": SI["I"] + " + 0.0001*V*I", "R": "0.25*I"},
            [490, 400, 10, 100],
        ),
        (SI | {"S": "-0.0005*S*I - 0.01*S", "V": "0.01*S"}, [990, 10, 0]),
        (SI | {"S": "S*(1 - S/1000 - P) - 0.0005*S*I", "P": "P*(S - 200)"}, [990, 10, 0]),
        ({"S": "-0.0005*S*I/(1 + C)", "I": "0.0005*S*I/(1 + C) - 0.25*I", "C": "I"}, [990, 10, 1]),
    ],
    ids=["which one counts", "two susceptible states", "all vaccinated", "no predator", "alarm"],
)
def test_an_open_choice_is_said_and_can_be_made(equations, initial):
    model = Model(equations, initial, infected="I")
    with pytest.warns(AccuracyWarning, match="disease_free="):
        r0(model)
    chosen = r0(model, disease_free={"S": 750})
    assert chosen == pytest.approx(1.5)
    assert chosen.disease_free == dict.fromkeys(equations, 0) | {"S": 750}


def test_a_chosen_state_may_follow_the_parameters():
    model = Model({"S": "-b*S*I", "I": "b*S*I - g*I"}, [1, 1], RATES | {"N": 8}, infected="I")
    b, g, N = sympy.symbols("b g N")
    assert r0(model, True, disease_free={"S": "N/2"}) == b * N / (2 * g)
    assert sensitivity(model, disease_free={"S": "N^2"})["N"] == pytest.approx(2)
    for given, message in [({"I": 1}, "must be 0"), ({"S": -1}, "negative"), ({"X": 1}, "'X'")]:
        with pytest.raises(ModelError, match=message):
            r0(model, disease_free=given)


def living(births, deaths):
    return {
        "S": f"{births}*N - b*S*I/N - {deaths}*S",
        "I": f"b*S*I/N - (g + {deaths})*I",
        "R": f"g*I - {deaths}*R",
    }


@pytest.mark.parametrize(("births", "trend"), [(0.03, "grows"), (0.005, "shrinks")])
def test_a_population_whose_proportions_settle(births, trend):
    equations, total = living(births, "m"), {"N": "S + I + R"}
    summed = Model(equations, [890, 10, 100], RATES, definitions=total, infected="I")
    carried = Model(equations | {"N": f"({births} - m)*N"}, [890, 10, 100, 1000], RATES)
    for model in (summed, carried.replace(infected="I")):
        with pytest.warns(AccuracyWarning, match=f"{trend}.*number infected, not for their share"):
            assert r0(model) == pytest.approx(0.5 / 0.26)


def test_growth_under_mass_action_has_no_r0():
    model = Model({"S": "m*S - b*S*I", "I": "b*S*I - g*I"}, [9, 1], RATES, infected="I")
    with pytest.raises(ModelError, match=r"changes with its size.*disease_free="):
        r0(model)


@pytest.mark.parametrize("total", ["0", "m*N - m*(S + I + R)", "m*(S + I + R) - m*N"])
def test_a_balanced_model_may_carry_its_total(total):
    model = Model(living("m", "m") | {"N": total}, [890, 10, 100, 1000], RATES, infected="I")
    assert r0(model) == pytest.approx(0.5 / 0.26)
    assert r0(model).disease_free == pytest.approx({"S": 1000, "I": 0, "R": 0, "N": 1000})


def test_an_empty_group_is_named():
    equations = {}
    for S, I in (("S1", "I1"), ("S2", "I2")):
        equations |= {S: f"-b*{S}*{I}/({S} + {I})", I: f"b*{S}*{I}/({S} + {I}) - g*{I}"}
    with pytest.raises(ModelError, match="empty group S2, I2"):
        r0(Model(equations, [99, 1, 0, 0], RATES, infected="I1 I2"))


def test_a_carried_total_that_stays_put_because_it_is_the_sum():
    equations = living("m", "m") | {"N": "m*N - m*(S + V + I + R)", "V": "0.01*S - m*V"}
    equations["S"] += " - 0.01*S"
    model = Model(equations, [790, 10, 100, 1000, 100], RATES | {"b": 1.04}, infected="I")
    assert r0(model) == pytest.approx(1.04 / 0.26 / 2)
    _, endemic = equilibria(model)
    assert [endemic.state[x] for x in "SVN"] == pytest.approx([250, 250, 1000])
    assert endemic.stable


def test_a_gain_in_other_names_than_the_loss_may_be_a_part_of_it():
    equations = {"S": "-b*S*I/1000", "I": "b*S*I/1000 - g*I", "R": "d*I"}
    with pytest.warns(AccuracyWarning, match="from 1.8 to 2 .*disease_free="):
        r0(Model(equations, [890, 10, 100], RATES, infected="I"))


@pytest.mark.parametrize("p", [0, 0.5, 1])
def test_a_path_that_is_switched_off_still_leads_back(p):
    equations = {"S": "-b*S*(I + A)", "E": "b*S*(I + A) - E", "R": "g*(I + A)"}
    equations |= {"I": "p*E - g*I", "A": "(1 - p)*E - g*A"}
    rates = {"b": 0.0005, "g": 0.25, "p": p}
    model = Model(equations, [600, 100, 100, 100, 100], rates, infected="E I A")
    assert r0(model) == pytest.approx(2)


@pytest.mark.parametrize("unit", ["1", "1000"])
def test_without_transmission_r0_is_0(unit):
    equations = {"S": "g*I - b*S*I/(S + I)", "I": f"b*S*I/(S + I)/{unit} - g*I"}
    assert r0(Model(equations, [90, 10], {"b": 0, "g": 0.25}, infected="I")) == 0
