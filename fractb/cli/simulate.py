"""The command `fractb simulate`."""

from typing import Annotated

from typer import Option

import fractb
from fractb.cli import flags as f
from fractb.cli.flags import numbers, text_flag
from fractb.cli.running import Output, even_times, load_model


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
