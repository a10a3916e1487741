from decimal import Decimal
from fractions import Fraction

import pytest
import sympy

import fractb
from fractb import Model

x, y, k, t = sympy.symbols("x y k t")
MODELS = [
    *map(fractb.load, ["noutchie", "gupta", "umana", "nirwani", "pulmonary"]),
    Model(
        {"x": -k * x / (1 + y) ** 2 - sympy.pi * sympy.Heaviside(t - 1) * y / 3, "y": x**-k - 0.1},
        {"x": [2 * k, 1 / 3], "y": Fraction(2, 7)},
        {"k": "log(2)/5", "pi": Decimal("0.12345678901234567890123"), "big": 1e300, "r": k / 2},
        {"x": 1.5, "y": "2/3"},
        name='a "name" \\nu',
        description="two\nu lines\tau",
        units={"x": "m"},
    ),
    Model(
        {"S": r"-\beta' S I(t - \tau)", "I": "β′*S*I -\nu*I"},
        {"S": "N - 1", "I": 1},
        {"β′": 1e-9, "tau": 0, "u": 3, "N": 10, "a1": 0.9},
        ["a1", 1],
        history={"I": "exp(t)"},
        operator="atangana-baleanu",
        normalization=1,
        jump=False,
        infected="I",
    ).replace(order=0.7),
    Model({"y": "-caputo(y, 0.5)", "z": 0}, [1, 0], definitions={"v": "caputo(y, 0.25)"}),
]


@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_a_saved_model_loads_back_equal(model, tmp_path):
    model.save(tmp_path / "mine.toml")
    again = fractb.load(tmp_path / "mine.toml")
    assert again == model
    assert (again.labels, again.description) == (model.labels, model.description)


def test_models_that_would_sweep_differently_are_not_equal():
    follows, fixed = (Model({"y": "-y/N"}, [start], {"N": 1000}) for start in ("N - 1", 999))
    assert follows != fixed
    assert Model({"y": "k*y + 1"}, [0], {"k": 2}) == Model({"y": "1 + y k"}, [0], {"k": "4/2"})


def test_a_state_may_have_the_name_of_a_setting(tmp_path):
    model = Model({"S": "-S", "infected": "S"}, [1, 0])
    model.save(tmp_path / "count.toml")
    assert fractb.load(tmp_path / "count.toml") == model
