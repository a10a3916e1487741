"""The command `fractb series`."""

from functools import partial
from typing import Annotated

from typer import Option

import fractb
from fractb.cli import flags as f
from fractb.cli.flags import numbers, text_flag
from fractb.cli.running import Output, load_model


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
