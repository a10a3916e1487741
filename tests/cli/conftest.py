import json
import shlex

import pytest

from fractb.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder: its status, its output, and its lines of errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        return status, out, [text for text in err.splitlines() if "compiling" not in text]

    return run


@pytest.fixture
def data(run):
    """The JSON that a command line prints, which must succeed."""

    def data(line, status=0):
        found, out, err = run(f"{line} --json")
        assert found == status, err
        return json.loads(out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))

    return data
