"""The commands: each reads its flags, calls the library and hands over the result."""

import json as json_module
import sys
from functools import partial
from typing import Annotated

from typer import Argument, Exit, Option, Typer

import fractb
from fractb.cli import flags as f
from fractb.cli.flags import numbers, text_flag
from fractb.cli.running import Output, cluster, even_times, load_model
from fractb.cli.sweeping import sweep_drawing, sweep_grid
from fractb.errors import ModelError, shown, suggestion

app = Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        print(f"fractb {fractb.__version__}")
        raise Exit


@app.callback()
def fractb_command(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Series and numerical solutions of Caputo fractional differential equations."""


@app.command()
def compare(
    source: f.Source,
    order: f.Order = None,
    t_end: f.End = None,
    scenario: f.Scenario = None,
    parameters: f.Set = None,
    initial: f.Initial = None,
    terms: f.Terms = None,
    digits: f.Digits = None,
    steps: f.Steps = None,
    out: f.Out = None,
    plot: f.Plot = None,
    json: f.Json = False,
) -> None:
    """Check the series and the steppers against each other."""
    output = Output(out, plot, json)
    model = load_model(source, scenario, order, t_end, parameters, initial)
    result = fractb.compare(model, **numbers(terms=terms, digits=digits, steps=steps))
    output.deliver(result)
    raise Exit(0 if result.passed else 1)


@app.command()
def series(
    source: f.Source,
    order: Annotated[
        str | None, text_flag("--order", "A", "0.9, or 0.9,0.8,0.7, or names: a,b,c.")
    ] = None,
    t_end: f.End = None,
    scenario: f.Scenario = None,
    parameters: f.Set = None,
    initial: f.Initial = None,
    terms: f.Terms = None,
    digits: f.Digits = None,
    exact: Annotated[bool, Option("--exact", help="Give rationals and gamma values.")] = False,
    keep: Annotated[
        list[str] | None, text_flag("--keep", "NAMES", "Parameters that stay symbols, or all.")
    ] = None,
    latex: Annotated[bool, Option("--latex", help="Print LaTeX.")] = False,
    pade: f.Pade = False,
    at: Annotated[
        str | None, text_flag("--at", "TIMES", "Evaluate at 0.5,1.5 or at 0:5:11.")
    ] = None,
    out: f.Out = None,
    plot: f.Plot = None,
    json: f.Json = False,
) -> None:
    """Compute the HDM series and its range of validity."""
    output = Output(out, plot, json)
    model = load_model(source, scenario, None, t_end, parameters, initial)
    times = None if at is None else f.values_of("--at", at)
    options = numbers(terms=terms, digits=digits)
    result = fractb.hdm(
        model, order=f.order_of(order), exact=exact, keep=",".join(keep or ()), **options
    )
    from fractb.cli.series_view import SeriesView

    view = SeriesView(result, pade, latex, times)
    text = view.latex and (f"{view}\n\n{view.latex}" if pade or at else view.latex)
    output.deliver(view, partial(view.form.plot, t_end=model.t_end if t_end else None), text)


@app.command()
def solve(
    source: f.Source,
    order: f.Order = None,
    t_end: f.End = None,
    scenario: f.Scenario = None,
    parameters: f.Set = None,
    initial: f.Initial = None,
    method: f.Method = "collocation",
    steps: f.Steps = None,
    corrections: Annotated[
        str | None, text_flag("--corrections", "N", "Corrector passes of adams (1).")
    ] = None,
    rtol: f.Rtol = None,
    atol: f.Atol = None,
    max_step: Annotated[
        str | None, text_flag("--max-step", "H", "The longest step of collocation.")
    ] = None,
    points: f.Points = "201",
    out: f.Out = None,
    plot: f.Plot = None,
    json: f.Json = False,
) -> None:
    """Solve a model numerically."""
    output = Output(out, plot, json)
    model = load_model(source, scenario, order, t_end, parameters, initial)
    options = numbers(steps=steps, corrections=corrections, rtol=rtol, atol=atol, max_step=max_step)
    result = fractb.solve(model, method=method, t_eval=even_times(model, points), **options)
    for remark in result.remarks if json else ():
        print(remark, file=sys.stderr)
    output.deliver(result)


@app.command()
def sweep(
    source: f.Source,
    orders: Annotated[
        list[str] | None,
        text_flag("--orders", "LIST", "0.5:1:11, or 0.7,0.9, or S=0.7,0.9, or '0.9,0.8;1,1'."),
    ] = None,
    vary: Annotated[
        list[str] | None, text_flag("--vary", "NAME=LIST", "beta=0.1,0.2 or beta=0.1:0.2:5.")
    ] = None,
    order: f.Order = None,
    t_end: f.End = None,
    scenario: f.Scenario = None,
    parameters: f.Set = None,
    initial: f.Initial = None,
    method: Annotated[
        str, Option("--method", metavar="NAME", help="A method of solve, or hdm.")
    ] = "collocation",
    steps: f.Steps = None,
    rtol: f.Rtol = None,
    atol: f.Atol = None,
    terms: f.Terms = None,
    digits: f.Digits = None,
    pade: f.Pade = False,
    points: f.Points = "201",
    workers: f.Workers = None,
    scheduler: Annotated[
        str | None, text_flag("--scheduler", "ADDRESS", "Run on this Dask cluster.")
    ] = None,
    checkpoint: Annotated[
        str | None, text_flag("--checkpoint", "FILE", "Keep progress here, and resume from it.")
    ] = None,
    phase: Annotated[
        str | None, text_flag("--phase", "S,I", "Plot a phase portrait in 2 or 3 states.")
    ] = None,
    heatmap: Annotated[
        str | None, text_flag("--heatmap", "I:peak", "Plot final, peak or peak_time over two axes.")
    ] = None,
    out: f.Out = None,
    plot: f.Plot = None,
    json: f.Json = False,
) -> None:
    """Solve over a grid of orders and parameter values."""
    output = Output(out, plot, json)
    model = load_model(source, scenario, order, t_end, parameters, initial)
    grid = sweep_grid(order, orders, parameters, vary)
    draw = sweep_drawing(model, grid, plot, phase, heatmap)
    if checkpoint is not None and checkpoint in (out, plot):
        raise ModelError(f"{checkpoint} cannot be both the checkpoint and an output")
    options = numbers(
        steps=steps, rtol=rtol, atol=atol, terms=terms, digits=digits, workers=workers
    )
    options |= {"method": method, "pade": pade or None, "t_eval": even_times(model, points), **grid}
    with cluster(scheduler) as executor:
        result = fractb.sweep(model, executor=executor, checkpoint=checkpoint, **options)
    output.deliver(result, partial(draw, result))
    raise Exit(1 if result.failed else 0)


@app.command()
def convergence(
    source: f.Source,
    order: f.Order = None,
    t_end: f.End = None,
    scenario: f.Scenario = None,
    parameters: f.Set = None,
    initial: f.Initial = None,
    method: Annotated[
        list[str] | None, text_flag("--method", "NAMES", "Methods of solve, or hdm (adams).")
    ] = None,
    steps: Annotated[
        str | None, text_flag("--steps", "LIST", "Step counts, such as 256,512,1024.")
    ] = None,
    terms: Annotated[str | None, text_flag("--terms", "LIST", "Numbers of terms, for hdm.")] = None,
    rtol: Annotated[str | None, text_flag("--rtol", "LIST", "Tolerances, for collocation.")] = None,
    norm: Annotated[str, Option("--norm", metavar="NAME", help="final, max or rms.")] = "final",
    exact: Annotated[
        list[str] | None, text_flag("--exact", "STATE=EXPR", "The exact solution, in t.")
    ] = None,
    out: f.Out = None,
    plot: f.Plot = None,
    json: f.Json = False,
) -> None:
    """Measure error against steps, terms or tolerance."""
    output = Output(out, plot, json)
    model = load_model(source, scenario, order, t_end, parameters, initial)
    given = {"steps": steps, "terms": terms, "rtol": rtol}
    ladders = {
        name: f.values_of(f"--{name}", text) for name, text in given.items() if text is not None
    }
    methods = ",".join(method or ["adams"]).split(",")
    truth = f.assignments("--exact", exact) or None
    output.deliver(fractb.convergence(model, method=methods, norm=norm, exact=truth, **ladders))


@app.command()
def analyze(
    source: f.Source,
    order: f.Order = None,
    t_end: f.End = None,
    scenario: f.Scenario = None,
    parameters: f.Set = None,
    initial: f.Initial = None,
    infected: f.Infected = None,
    new_infections: Annotated[
        list[str] | None,
        text_flag("--new-infections", "STATE=EXPR", "The terms that are new infections."),
    ] = None,
    out: f.Out = None,
    plot: f.Plot = None,
    json: f.Json = False,
) -> None:
    """Find R0, its sensitivity, equilibria and stability."""
    output = Output(out, plot, json)
    model = load_model(source, scenario, order, t_end, parameters, initial, infected)
    from fractb.epidemic.analysis import Analysis

    output.deliver(Analysis(model, f.assignments("--new-infections", new_infections) or None))


@app.command()
def simulate(
    source: f.Source,
    order: f.Order = None,
    t_end: f.End = None,
    scenario: f.Scenario = None,
    parameters: f.Set = None,
    initial: f.Initial = None,
    infected: f.Infected = None,
    method: Annotated[str, Option("--method", metavar="NAME", help="ssa or sde.")] = "ssa",
    paths: Annotated[str, Option("--paths", metavar="N", help="The number of paths.")] = "100",
    seed: Annotated[int | None, text_flag("--seed", "N", "Makes the run repeatable.")] = None,
    steps: Annotated[
        str | None, text_flag("--steps", "N", "Steps of the SDE (chosen by itself).")
    ] = None,
    points: f.Points = "201",
    workers: f.Workers = None,
    out: f.Out = None,
    plot: f.Plot = None,
    json: f.Json = False,
) -> None:
    """Draw stochastic paths of a model's flows."""
    output = Output(out, plot, json)
    model = load_model(source, scenario, order, t_end, parameters, initial, infected)
    options = numbers(paths=paths, steps=steps, workers=workers)
    output.deliver(
        fractb.simulate(
            model, method=method, seed=seed, t_eval=even_times(model, points), **options
        )
    )


@app.command()
def models(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="A built-in model to print.")
    ] = None,
    out: Annotated[str | None, text_flag("--out", "FILE", "Write the text to a new file.")] = None,
    json: f.Json = False,
) -> None:
    """List the built-in models, or print one to start from."""
    from fractb.model import files
    from fractb.report.files import as_path, write_text
    from fractb.report.tables import Table

    known = files.builtin_names()
    if name is not None and name.strip().lower() not in known:
        raise ModelError(f"unknown built-in model {shown(name)}; {suggestion(name, known)}")
    header, rows = ("name", "states", "scenarios", "description"), []
    for one in known if name is None else [name]:
        fields, scenarios = files.read(files.locate(one))
        rows.append(
            (fields["name"], list(fields["initial"]), list(scenarios), fields["description"])
        )
    entries = [dict(zip(header, row, strict=True)) for row in rows]
    if name is None:
        text = (
            Table(header, [(n, " ".join(s), " ".join(c), d) for n, s, c, d in rows]).text() + "\n"
        )
    else:
        text = entries[0]["toml"] = files.locate(name).read_text("utf-8")
    text = json_module.dumps(entries[0] if name else {"models": entries}) + "\n" if json else text
    if out is None:
        print(text, end="")
    elif as_path(out).exists():  # it may be a model that the user has edited since
        raise ModelError(f"{out} exists already; choose another name, or delete it")
    else:
        write_text(out, text)
