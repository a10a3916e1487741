"""The flags of `sweep` that need checking against each other, before the sweep starts."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from fractb.cli import flags
from fractb.errors import ModelError, shown, suggestion

if TYPE_CHECKING:
    from fractb.model import Model


def sweep_grid(
    order: str | None, orders: list[str] | None, fixed: list[str] | None, vary: list[str] | None
) -> dict[str, Any]:
    """The arguments order and parameters."""
    from fractb.model.language import names

    swept, varied = flags.swept_orders(orders), flags.assignments("--vary", vary)
    if swept is None and not varied:
        raise ModelError("there is nothing to sweep; give --orders 0.5:1:11 or --vary beta=0.1,0.2")
    if order is not None and isinstance(swept, list):
        raise ModelError(
            "--orders replaces every state's order, so --order would have no effect; drop one"
        )
    for name in flags.assignments("--set", fixed):
        if names.find(names.normalise(name), [names.normalise(other) for other in varied]):
            raise ModelError(f"{name} is set twice, by --set and by --vary")
    return {
        "order": swept,
        "parameters": {name: flags.values_of("--vary", text) for name, text in varied.items()},
    }


def sweep_drawing(
    model: "Model", grid: dict[str, Any], plot: str | None, phase: str | None, heatmap: str | None
) -> Callable[[Any], Any]:
    """The function that draws the result."""
    from fractb.model.language.names import indices_of
    from fractb.studies.sweep.grid import SUMMARIES

    if (phase and heatmap) or ((phase or heatmap) and not plot):
        raise ModelError("give one of --phase and --heatmap, together with --plot FILE")
    if phase:
        states = phase.split(",")
        if len(indices_of(states, model.states) or ()) not in (2, 3):
            raise ModelError(f"--phase takes two or three states; got {shown(phase)}")
        return lambda result: result.plot_phase(states)
    if heatmap:
        state, _, kind = heatmap.partition(":")
        indices_of(state, model.states)
        if kind and kind not in SUMMARIES:
            raise ModelError(f"unknown summary {shown(kind)}; {suggestion(kind, SUMMARIES)}")
        order = grid["order"]
        if len(grid["parameters"]) + (len(order) if isinstance(order, dict) else bool(order)) != 2:
            raise ModelError("--heatmap needs a sweep over exactly two axes")
        return lambda result: result.plot_heatmap(state, kind or "final")
    return lambda result: result.plot()
