"""The command `fractb analyze`."""

from typing import Annotated

from fractb.cli import flags as f
from fractb.cli.flags import text_flag
from fractb.cli.running import Output, load_model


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
