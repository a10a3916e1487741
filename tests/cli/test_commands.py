import json
import shlex
import subprocess
import sys

import numpy as np
import pytest
from problems import BUILTIN, REFERENCE

import fractb
from fractb.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        return status, out, [text for text in err.splitlines() if "compiling" not in text]

    return run


def data(out):
    return json.loads(out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.mark.parametrize("name", BUILTIN)
@pytest.mark.parametrize(
    "command",
    [
        "compare --order 0.7",
        "series --order 0.7 --pade",
        "solve --order 0.7",
        "sweep --orders 0.3:1:3",
        "convergence --order 0.7 --method trapezoid,adams",
        "analyze --order 0.7",
        "simulate --method sde --paths 2 --t-end 1",
    ],
)
def test_every_model_works_with_every_command(run, command, name):
    status, out, _ = run(f"{command} {name} --json --out result.json")
    with open("result.json") as file:
        assert (status, data(out)) == (0, data(file.read()))


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("compare noutchie --order 0.9,0.8,0.7", "PASSED"),
        ("series noutchie --terms 3 --latex", r"96 - 19.25\,t"),
        ("series noutchie --pade --terms 41 --digits 50 --at 10", "32.0396"),
        ("solve noutchie --order 0.9 --method adams --steps 2^16", "8.39012"),
        (
            "sweep noutchie --orders S=0.5,1 --vary beta=0.1,0.2 --heatmap I:peak",
            "over 2 orders of S and 2 values of beta",
        ),
        ("sweep noutchie --orders '0.9,0.8,0.7;1,1,1' --phase S,E,I", "7.9678414"),
        ("convergence noutchie --order 0.5 --method gl --steps 4096,8192", "expected 1"),
        ("analyze noutchie --set Lambda=10,p=0.15", "R0 = 1.799044182"),
        ("simulate noutchie --seed 1 --paths 20", "Extinction probability"),
    ],
)
def test_summaries_and_plots(run, tmp_path, line, text):
    status, out, err = run(f"{line} --plot figure.png --out table.csv")
    assert (status, err) == (0, [])
    assert text in out
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert "," in (tmp_path / "table.csv").read_text()


def test_a_printed_model_is_a_file_to_start_from(run):
    assert [model["name"] for model in data(run("models --json")[1])["models"]] == sorted(BUILTIN)
    assert run("models Noutchie --out mine.toml")[0] == 0
    solution = data(run("solve mine.toml --scenario endemic --order 0.9 --json")[1])
    np.testing.assert_allclose(
        np.array(solution["y"])[:, -1], np.array(REFERENCE["solutions"][5]["y"])[:, -1], rtol=1e-8
    )
    assert run("models gupta --out mine.toml")[0] == 2
    assert fractb.load("mine.toml").name == "noutchie"


def test_symbolic_series(run):
    status, out, _ = run("series noutchie --order a,b,c --keep beta,mu --terms 2 --exact")
    assert status == 0
    assert "S_1 = (-96*beta - 96*mu + 1/4)/gamma(a + 1)*t^a" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve nouchie", "did you mean 'noutchie'"),
        ("solve noutchie --order 0,9", "decimal comma"),
        ("solve noutchie --order 0,9,1", "decimal comma"),
        ("solve noutchie --order 0.9,0.8", "2 orders for 3 states"),
        ("solve noutchie --order nan", "order of S"),
        ("solve noutchie --order -1", "positive"),
        ("solve noutchie --order ''", "empty"),
        ("solve noutchie --order 0.9 --order 0.8", "twice"),
        ("solve noutchie --t-end 1,5", "1.5"),
        ("solve noutchie --t-end 0", "positive"),
        ("solve noutchie --set beta=0,2", "0.2"),
        ("solve noutchie --set beta=1 --set β=2", "set twice"),
        ("solve noutchie --set beta", "NAME=VALUE"),
        ("solve noutchie --set S=1", "initial"),
        ("solve noutchie --steps 10", "does not take steps"),
        ("solve noutchie --stepz 10", "--steps"),
        ("solve noutchie --method adams --steps 1e9 --out no/a.csv", "does not exist"),
        ("solve noutchie --plot a.bmp", ".png"),
        ("solve", "MODEL"),
        ("slove noutchie", "slove"),
        ("sweep noutchie", "nothing to sweep"),
        ("sweep noutchie --orders 0,5:1:3", "0.5"),
        ("sweep noutchie --orders 0.5:1:0.1", "whole number"),
        ("sweep noutchie --vary beta=0,1,0,2", "decimal comma"),
        ("sweep noutchie --vary beta=0.1,0.2 --set beta=1", "set twice"),
        ("sweep noutchie --orders 0.5,1 --heatmap I --plot a.png", "two axes"),
        ("simulate noutchie --order 0.9", "order 1"),
        ("series noutchie --order a --pade", "symbols"),
        ("models [red]x[/]", "[red]x[/]"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, message):
    status, out, err = run(line)
    assert (status, out, len(err)) == (2, "", 1)
    assert message in err[0]


def test_a_failed_computation_is_status_1(run):
    status, out, err = run("solve umana --method adams")
    assert (status, out, len(err)) == (1, "", 1)
    status, out, err = run("sweep umana --method adams --vary beta=1e-9,2.0 --json")
    assert (status, data(out)["y"][1][0][0], len(err)) == (1, None, 1)
    assert err[0].startswith("warning: 1 of 2 members failed")


def test_ctrl_c_is_status_130(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("fractb.solvers.solve", interrupted)
    assert run("solve noutchie")[:2] == (130, "")


def test_a_closed_pipe_gives_no_traceback():
    command = [sys.executable, "-m", "fractb", "series", "noutchie", "--terms", "20", "--json"]
    with subprocess.Popen(command, stdout=-1, stderr=-1) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.parametrize(
    ("arguments", "text"),
    [("--help", "compare"), ("--version", fractb.__version__), ("sweep --help", "--vary")],
)
def test_help_loads_nothing_heavy(arguments, text):
    script = (
        f"import sys, fractb.cli; assert fractb.cli.main({arguments.split()}) == 0;"
        "assert not {'numba', 'sympy', 'matplotlib'} & set(sys.modules)"
    )
    assert (
        text
        in subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
    )
