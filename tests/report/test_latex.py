import random
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sympy

from fractb.cli import main
from fractb.report.latex import displays
from fractb.report.latex.breaking import broken
from fractb.report.tables import Report, Table, Typeset

SYMBOLS = sympy.symbols("beta mu gamma_1 k_2 Lambda N W m omega_h")
NAME, WIDE = (rf"\text{{{letters}}}" for letters in ("rate\\_" * 20, "W" * 20))
needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def complaints(fragment, folder):
    """What pdflatex says of errors, and of anything past the margin of a plain article."""
    preamble = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (folder / "page.tex").write_text(f"{preamble}\n{fragment}\n\\end{{document}}", "utf-8")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "page.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, timeout=60)
    return re.findall(r"^(?:Overfull|!).*", run.stdout.decode("latin-1"), re.MULTILINE)


def formula(rng, depth):
    if depth == 0:
        return rng.choice([*SYMBOLS, sympy.Float(rng.random(), 6)])
    a, b, c, d = (formula(rng, depth - 1) for _ in range(4))
    function = rng.choice([sympy.sqrt, sympy.exp, sympy.sin, sympy.gamma, lambda x: x**3])
    return rng.choice(
        [a + b - c + d, (a + b) * (c + d), (a + b) / (c + 2 * d), function(a + b) * c]
    )


@needs_tex
def test_nothing_runs_past_the_margin(tmp_path):
    rng = random.Random(0)
    assert complaints("$" + "x" * 80 + "$", tmp_path)

    def matrix(size, depth):
        return [[sympy.latex(formula(rng, depth)) for _ in range(size)] for _ in range(size)]

    numbers = [[rng.random() * 1e-7 for _ in range(13)] for _ in range(70)]
    words = "a long remark " * 20 + "W" * 90
    parts = [
        words,
        Typeset("", displays.equations(("S_{1}", sympy.latex(formula(rng, 3))) for _ in range(8))),
        *(Typeset("", displays.matrix("J", matrix(*size))) for size in [(2, 2), (6, 1), (14, 0)]),
        Table(["t", *"abcdefghijkl"], [["heading"], *numbers], 8, groups=["order 0.5"] * 6),
        Typeset("", displays.equations([(NAME, rf"(1 + {NAME})^{{{'+'.join('abcdefgh' * 8)}}}")])),
        Typeset("", displays.listing([*[(r"\mathbf{F}_{15,22}", "b")] * 20, ("k", WIDE)])),
        Table(["name", "value"], [[Typeset("", f"${name}$"), 1.5] for name in (NAME, WIDE)]),
        Table(["method", "remark", "W" * 60], [["adams", words, 1j]] * 9),
    ]
    long = [(r"\text{a long name}_{1}", sympy.latex(formula(rng, 2))) for _ in range(40)]
    boxes = displays.aligned(displays.rows(long[:1], r"\approx", [("k", r) for _, r in long]))
    assert not complaints(Report("Erdős ≤ β" * 12, parts).latex() + "\n" + boxes, tmp_path)


@pytest.mark.parametrize(
    ("latex", "expected"),
    [
        (r"2 \left(SUM\right)^{2}", "2(SUM)^{2}"),
        (r"\sqrt[3]{SUM}", "(SUM)^{1/3}"),
        (r"\Gamma(14/5) k (SUM)^{2}", r"\Gamma(14/5)k(SUM)^{2}"),
        (r"e^{SUM}", r"\exp(SUM)"),
        (r"-\frac{SUM}{k}", r"-\frac{1}{k}(SUM)"),
        (r"\frac{\frac{k}{m}}{SUM}", r"\frac{k}{m}(SUM)^{-1}"),
        (r"2 \frac{-3 k}{SUM+SUM}", r"2\left(-3k\right)(SUM+SUM)^{-1}"),
    ],
)
def test_a_broken_formula_keeps_its_meaning(latex, expected):
    terms = "+".join("abcdefghijkl")
    lines = broken(latex.replace("SUM", terms), 90)
    assert len(lines) > 1
    assert not any(line.startswith("/") for line in lines)
    assert re.sub(r"\s|\\times|\\big[lr]", "", "".join(lines)) == expected.replace("SUM", terms)


def test_a_long_denominator_stays_below_its_bar_and_a_differential_stays_whole():
    terms = "+".join("abcdefghijkl")
    (line,) = broken(rf"\frac{{k}}{{{terms}}}", 120)
    assert re.sub(r"\s|\\\\ \{\}|\\(begin|end)\{gathered\}", "", line) == (
        rf"\frac{{k}}{{\left({terms}\right)}}"
    )
    for room in range(60, 120):
        last = broken(rf"\int \left({terms}\right) \mathrm{{d}}\tau", room)[-1]
        assert last.endswith(r"\mathrm{d}\tau")
        assert r"\times" not in last


@pytest.mark.parametrize("room", [-20, 0, 15])
def test_no_room_at_all_still_gives_lines(room):
    rng = random.Random(1)
    assert all(broken(sympy.latex(formula(rng, 2)), room) for _ in range(10))


def test_a_split_table_keeps_every_cell_beside_its_key():
    rows = [[f"row{i}", *(f"cell{i}x{k}y" for k in range(20))] for i in range(50)]
    lines = Table(["key", *map(str, range(20))], rows).latex().splitlines()
    for key, *cells in rows:
        beside = " ".join(line for line in lines if line.startswith(f"{key} &"))
        assert re.findall(r"cell\w+", beside) == cells


COMMANDS = [
    "solve gupta --order 0.9",
    "series noutchie --order a,b,c --terms 3 --keep all --recursion",
    "series noutchie --order 0.8 --degrees 3,4 --at 0.5,1",
    "series pde.toml --terms 3 --at 0.01",
    "compare noutchie --t-end 1 --steps 64",
    "convergence noutchie --method adams,gl --steps 32,64 --t-end 1",
    "sweep gupta --orders 0.5,1 --vary beta=0.1,0.2 --t-end 1",
    "table noutchie --at 0.1,0.5 --orders 0.25,0.5,0.75,1 --steps 64",
    "analyze umana",
    "simulate umana --paths 2 --t-end 0.1 --seed 0",
    "fit noutchie data.csv --estimate beta=0:1 --starts 1",
    "differintegral data.csv --order 0.5",
]


@needs_tex
def test_each_commands_file_holds_what_it_printed_and_fits_the_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_text("t,I\n0,1\n1,0.5\n2,0.4\n3,0.35\n")
    Path("pde.toml").write_text(
        'space = ["x"]\n[equations]\nu = "u_xxt - u*u_x"\n[initial]\nu = "sech(x/4)^2"'
    )
    files = []
    for command in COMMANDS:
        assert main([*command.split(), "--out", "out.tex"]) == 0, command
        files.append(Path("out.tex").read_text("utf-8"))
        printed = re.findall(r"\b\d+\.\d+", capsys.readouterr().out)
        written = np.array(re.findall(r"\d+(?:\.\d+)?", files[-1]), dtype=float)
        lost = [n for n in printed if not np.isclose(written, float(n), rtol=1e-5, atol=0).any()]
        assert not lost, command
    assert not complaints("\n".join(files), tmp_path)
