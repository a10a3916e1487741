"""The command `fractb compare`."""

from typer import Exit

import fractb
from fractb.cli import flags as f
from fractb.cli.flags import numbers
from fractb.cli.running import Output, load_model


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
