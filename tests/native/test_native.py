import os
import subprocess
import sys

import numpy as np

from fractb import Model
from fractb.model.language.parser import FUNCTIONS
from fractb.native.program import program_of


def test_compiled_tapes_match_the_interpreter_to_the_bit():
    calls = [
        f"{f}(x, y)" if f in ("min", "max", "pow") else f"{f}(x*y)"
        for f in FUNCTIONS
        if f != "gamma"
    ]
    texts = [*calls, "-x", "x", "x", "x^2/y - t", "gamma(k)"]
    model = Model(
        {"x": "0", "y": "0"} | {f"z{k}": e for k, e in enumerate(texts)},
        [0] * (len(texts) + 2),
        {"k": 2.5},
    )
    n = len(model.states)
    program = program_of(model.system.tape, n)
    for x, y in [(0.3, 0.7), (-0.3, 0.7), (0.0, 2.0), (np.nan, 1.0)]:
        point = np.array([x, y, *[0.0] * (n - 2)])
        interpreted, compiled = (
            program.bind(model.parameters, work)(0.5, point, n) for work in (0, 1e9)
        )
        np.testing.assert_array_equal(interpreted, compiled)
        np.testing.assert_allclose(
            interpreted, model.system.tape.evaluate(model.parameters, 0.5, point), 1e-14
        )


def test_the_cache_serves_simultaneous_starts_and_later_runs(tmp_path):
    """The first choice of folder cannot be made, as with a read-only install and home."""
    (tmp_path / "file").touch()
    blocked = str(tmp_path / "file" / "cache")
    folders = {
        "NUMBA_CACHE_DIR": blocked,
        "XDG_CACHE_HOME": blocked,
        "HOME": blocked,
        "TMPDIR": str(tmp_path),
    }

    def start(model):
        command = [sys.executable, "-m", "fractb", "solve", model, "--method", "gl"]
        return subprocess.Popen(command, env=os.environ | folders, stdout=-1, stderr=-1, text=True)

    first = [process.communicate() for process in [start("noutchie") for _ in range(3)]]
    assert len({out for out, _ in first}) == 1
    assert "4,096 steps" in first[0][0]
    assert any("compiling the explicit steppers" in err for _, err in first)
    assert not any("collocation" in err or "implicit" in err for _, err in first)
    out, err = start("gupta").communicate()
    assert "gupta" in out
    assert err == ""
