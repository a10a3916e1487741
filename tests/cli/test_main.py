"""Exit status, standard error and the console."""

import json
import os
import subprocess
import sys

import pytest

import fractb


def test_a_failed_computation_is_status_1(run):
    status, out, err = run("solve umana --method adams")
    assert (status, out, len(err)) == (1, "", 1)
    status, out, err = run("sweep umana --method adams --vary beta=1e-9,2.0 --json")
    assert (status, json.loads(out)["y"][1][0][0], len(err)) == (1, None, 1)
    assert err[0].startswith("warning: 1 of 2 members failed")


def test_ctrl_c_is_status_130(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("fractb.solvers.solve", interrupted)
    assert run("solve noutchie")[:2] == (130, "")


def test_an_eof_error_is_not_taken_for_ctrl_c(run, monkeypatch):
    def cut_short(*_, **__):
        raise EOFError("Ran out of input")

    monkeypatch.setattr("fractb.solvers.solve", cut_short)
    status, _, err = run("solve noutchie")
    assert (status, err[-1]) == (1, "error: EOFError: Ran out of input")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve noutchie --order 0.9 --rtol 1e-17 --atol 0", "was not met"),
        ("sweep noutchie --orders 0.5,1.0 --method hdm", "not to be trusted"),
        ("convergence umana --order 0.9 --steps 64,128", "unstable at these steps"),
        ("table noutchie --at 1 --exact S=1,E=1,I=1", "does not solve"),
    ],
)
def test_a_warning_is_printed_once_and_kept_in_files(run, tmp_path, line, words):
    _, out, err = run(f"{line} --out summary.txt")
    assert (words in out, sum(words in text for text in err)) == (False, 1)
    assert words in (tmp_path / "summary.txt").read_text("utf-8")


def test_an_old_console_and_a_bad_backend_are_no_obstacle(tmp_path):
    (tmp_path / "m.toml").write_text(
        'name = "ξ – 率"\n[equations]\ny = "-y"\n[initial]\ny = 1', "utf-8"
    )
    command = [sys.executable, "-m", "fractb", "solve", "m.toml", "--t-end", "1", "--plot", "y.svg"]
    environment = os.environ | {"PYTHONIOENCODING": "cp437", "MPLBACKEND": "nonsense"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True)
    assert b"0.36787944" in done.stdout
    assert (tmp_path / "y.svg").exists()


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
