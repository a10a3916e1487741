"""Start-up: the first run, which compiles, and later ones."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from timing import Row, race, versus

HEAVY = ("numba", "sympy", "matplotlib")
FIRST_RUNS = (
    ("solve noutchie --order 0.9", 5),
    ("compare noutchie --order 0.9,0.8,0.7 --plot compare.png", 8),
    ("solve umana --order 0.9", None),  # stiff, so Newton's method is compiled too
    ("solve noutchie --method adams", None),
    ("simulate noutchie", None),
)


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | environment,
        check=True,
        capture_output=True,
        text=True,
    )


def first_run(flags):
    with tempfile.TemporaryDirectory() as empty:
        words = [os.path.join(empty, w) if w.endswith(".png") else w for w in flags.split()]
        python("-m", "fractb", *words, NUMBA_CACHE_DIR=empty)


def startup(quick):
    importing = partial(python, "-c", "import scipy.integrate, sympy, numba")
    command = partial(python, "-m", "fractb", "solve", "noutchie")
    ours, imports = race(command, importing, seconds=0 if quick else 12)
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
    for flags, target in () if quick else FIRST_RUNS:
        first, imports = race(partial(first_run, flags), importing, seconds=0)
        measure = f"first `fractb {flags}`, with an empty cache, over those imports"
        yield Row(measure, first / imports, versus(first, imports), at_most=target)
