import csv
import json
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import fractb
from fractb import FractbError, Model, ModelError
from fractb.report.files import whole_file
from fractb.report.tables import Table

TITLE = r"=cmd() <b>&</b> [red] $\bad{ 100%" + "\x1b[2J"
FLOWS = [
    {"to": "S", "rate": "10"},
    {"from": "S", "to": "_I", "rate": "b*S*_I"},
    {"from": "S", "rate": "S"},
    {"from": "_I", "rate": "_I"},
]
MODEL = Model(
    None,
    {"S": 9, "_I": 1},
    {"b": 0.3},
    flows=FLOWS,
    infected=["_I"],
    t_end=2,
    name=TITLE,
    units="$^$",
    time_unit="$_$",
)
RESULTS = {
    "solve": lambda: fractb.solve(MODEL, order=0.8),
    "adams": lambda: fractb.solve(MODEL, method="adams", steps=64),
    "hdm": lambda: fractb.hdm(MODEL, order=0.8),
    "pade": lambda: fractb.hdm(MODEL, 12).pade(),
    "compare": lambda: fractb.compare(MODEL),
    "convergence": lambda: fractb.convergence(MODEL, method=["gl", "hdm"]),
    "sweep": lambda: fractb.sweep(MODEL, order=[0.5, 1]),
    "sensitivity": lambda: fractb.sensitivity(MODEL),
    "equilibria": lambda: fractb.equilibria(MODEL),
    "equilibrium": lambda: fractb.equilibria(MODEL)[1],
    "simulate": lambda: fractb.simulate(MODEL, paths=3, seed=0),
}


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_prints_saves_and_plots_with_text_kept_as_text(name, tmp_path):
    result, settings = RESULTS[name](), dict(matplotlib.rcParams)
    assert "\x1b" not in str(result)
    assert "<b>" not in result._repr_html_()
    assert "<table>" in result._repr_html_() or name == "hdm"
    for suffix in ("csv", "json", "npz", "tex", "txt", "html"):
        result.save(tmp_path / f"out.{suffix}")
    assert strict_json((tmp_path / "out.json").read_text())["format"] == 1
    with np.load(tmp_path / "out.npz", allow_pickle=False) as stored:
        assert all(stored[key].dtype != object for key in stored)
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert len({len(row) for row in rows}) == 1 < len(rows)
    result.plot().savefig(tmp_path / "own.png", dpi=30)
    figure, axes = pyplot.subplots()
    assert result.plot(ax=axes) is figure
    assert axes.has_data()
    figure.savefig(tmp_path / "given.svg")
    assert dict(matplotlib.rcParams) == settings


def test_sweep_plots(tmp_path):
    result = fractb.sweep(
        fractb.load("noutchie"), order=np.linspace(0.5, 1, 6), parameters={"beta": [0.1, 0.2, 0.5]}
    )
    assert [axes.get_ylabel() for axes in result.plot().axes] == [
        "S (thousands)",
        "E (thousands)",
        "I (thousands)",
        "order",
    ]
    mesh = result.plot_heatmap("E", "peak").axes[0].collections[0]
    np.testing.assert_array_equal(mesh.get_array().reshape(3, 6), result["E"].max(axis=-1).T)
    assert result.plot_phase().axes[0].name == "3d"
    line = result.plot_phase(["S", "I"]).axes[0].lines[0]
    np.testing.assert_array_equal(line.get_data(), result.y[0, 0, [0, 2]])


def test_numbers_round_trip(tmp_path):
    solution = fractb.solve(MODEL, order=0.8)
    solution.to_csv(tmp_path / "a.csv")
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1).T, [solution.t, *solution.y]
    )
    assert strict_json(solution.to_json())["y"] == solution.y.tolist()
    fractb.hdm(Model({"y": "-y/3"}, [1]), 2, digits=40).to_csv(tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_text().splitlines()[-1] == "y,1,1,-0." + "3" * 40


def test_csv_text_is_no_formula_but_negative_numbers_stay_numbers(tmp_path):
    Table(["=a", "b", "c"], [["@SUM(1)", -1.5, ' -x,"y"']]).write_csv(tmp_path / "a.csv")
    assert list(csv.reader((tmp_path / "a.csv").read_text().splitlines())) == [
        ["'=a", "b", "c"],
        ["'@SUM(1)", "-1.5", '\' -x,"y"'],
    ]


def test_latex_text_is_escaped():
    assert (
        r"\textbackslash{}input\{x\} 5\% \$ a\_b" in Table(["h"], [[r"\input{x} 5% $ a_b"]]).latex()
    )


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises((KeyboardInterrupt, FractbError)), whole_file(path) as file:
        file.write(b"half")
        raise failure
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.csv", "old")]


def test_bad_paths(tmp_path):
    result = fractb.solve(MODEL)
    (tmp_path / "folder.csv").mkdir()
    for name, message in [
        ("no/a.csv", "does not exist"),
        ("a.xlsx", "format"),
        ("folder.csv", "folder"),
    ]:
        with pytest.raises(ModelError, match=message):
            result.save(tmp_path / name)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r'pip install ".\[xarray\]"'):
        fractb.sweep(MODEL, order=[1]).to_xarray()
