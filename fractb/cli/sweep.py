"""The command `fractb sweep`."""

from functools import partial
from typing import Annotated

from typer import Exit, Option

import fractb
from fractb.cli import flags as f
from fractb.cli.flags import numbers, text_flag
from fractb.cli.running import ModelFlags, Output, cluster, even_times
from fractb.cli.sweeping import sweep_drawing, sweep_grid
from fractb.errors import ModelError


@f.grouped
def sweep(
    given: ModelFlags,
    output: Output,
    orders: Annotated[
        list[str] | None,
        text_flag("--orders", "LIST", "0.5:1:11, or 0.7,0.9, or S=0.7,0.9, or '0.9,0.8;1,1'."),
    ] = None,
    vary: Annotated[
        list[str] | None, text_flag("--vary", "NAME=LIST", "beta=0.1,0.2 or beta=0.1:0.2:5.")
    ] = None,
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
    scheduler: f.Scheduler = None,
    checkpoint: Annotated[
        str | None, text_flag("--checkpoint", "FILE", "Keep progress here, and resume from it.")
    ] = None,
    phase: Annotated[
        str | None, text_flag("--phase", "S,I", "Plot a phase portrait in 2 or 3 states.")
    ] = None,
    heatmap: Annotated[
        str | None, text_flag("--heatmap", "I:peak", "Plot final, peak or peak_time over two axes.")
    ] = None,
) -> None:
    """Solve over a grid of orders and parameter values."""
    model = given.load()
    grid = sweep_grid(given.order, orders, given.parameters, vary)
    draw = sweep_drawing(model, grid, output.plot, phase, heatmap)
    if checkpoint is not None and checkpoint in (output.out, output.plot):
        raise ModelError(f"{checkpoint} cannot be both the checkpoint and an output")
    options = numbers(
        steps=steps, rtol=rtol, atol=atol, terms=terms, digits=digits, workers=workers
    )
    options |= {"method": method, "pade": pade or None, "t_eval": even_times(model, points), **grid}
    with cluster(scheduler) as executor:
        result = fractb.sweep(model, executor=executor, checkpoint=checkpoint, **options)
    output.deliver(result, partial(draw, result))
    raise Exit(1 if result.failed else 0)
