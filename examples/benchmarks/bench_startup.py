"""Start-up: the first run, which compiles, and later ones."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from timing import Row, once, race, versus

HEAVY = ("numba", "sympy", "matplotlib")


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | environment,
        check=True,
        capture_output=True,
        text=True,
    )


def startup(quick):
    command = partial(python, "-m", "fractb", "solve", "noutchie")
    ours, imports = race(
        command,
        partial(python, "-c", "import scipy.integrate, sympy, numba"),
        seconds=0 if quick else 12,
    )
    yield Row(
        "`fractb solve noutchie` over importing SciPy, SymPy and Numba",
        ours / imports,
        versus(ours, imports),
        at_most=1.5,
    )
    log = python("-X", "importtime", "-m", "fractb", "--help").stderr
    loaded = sum(
        any(line.split("|")[-1].strip() == name for line in log.splitlines()) for name in HEAVY
    )
    yield Row(
        "of Numba, SymPy and Matplotlib, loaded by `fractb --help`", loaded, "", at_most=0, unit=""
    )
    for flags in (
        () if quick else ("solve noutchie", "solve noutchie --method adams", "simulate noutchie")
    ):
        with tempfile.TemporaryDirectory() as empty:
            seconds, _ = once(
                partial(python, "-m", "fractb", *flags.split(), NUMBA_CACHE_DIR=empty)
            )
        yield Row(f"first `fractb {flags}`, with an empty cache", seconds, "", unit=" s")
