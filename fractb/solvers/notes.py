"""What to tell the user of an operator's jump, and of a right-hand side that is not finite."""

from collections.abc import Sequence

import numpy as np

from fractb.checks import Array
from fractb.model import Model
from fractb.model.tape.nodes import Tape

_MOST_LISTED = 8
_NOUNS = {"add": "a sum", "sub": "a sum", "mul": "a product", "div": "a quotient", "pow": "a power"}


def operator_notes(model: Model, before: Array, after: Array) -> list[str]:
    """Its normalisation, and the jump from the initial values to y(0+)."""
    operator = model.derivative
    weights = {a: a / g for a, g in zip(model.order, model.kernel.g, strict=True)}
    values = [f"B({a:g}) = {weight:.6g}" for a, weight in weights.items()]
    which = f"Operator: {operator.title}, with the normalisation B = {operator.normalization_text}"
    if operator.normalization and operator.normalization.parameters:
        which += f"; {_listed(values, 'orders')}"
    if not model.jump:
        jump = "With jump = false, c f(0, y0) is subtracted, so the solution does not jump at t = 0"
    elif (moved := np.flatnonzero(after != before)).size:
        changes = [
            f"{model.states[i]} from {before[i]:.6g} to {after[i]:.6g} "
            f"({after[i] - before[i]:+.3g})"
            for i in moved
        ]
        jump = (
            f"The solution jumps at t = 0: {_listed(changes, 'states')}. The values at t = 0 are "
            "those after the jump; jump = false removes it"
        )
    else:
        jump = "The solution does not jump at t = 0, since c f(0, y0) = 0"
    return [f"{which}.", f"{jump}."]


def _listed(items: list[str], what: str) -> str:
    rest = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + f", and {rest:,} more {what}" * (rest > 0)


def not_finite(state: str, overflow: str | None) -> str:
    if overflow:
        return (
            f"the right-hand side of {state} overflows in {overflow}, past 1e308; rescale the "
            "model, rewrite that term, or end the run earlier"
        )
    return (
        f"the right-hand side of {state} leaves its domain and is not finite; look for a root or "
        "logarithm of a negative number, or a division by zero"
    )


def overflow_in(tape: Tape, values: Sequence[float], row: int) -> str | None:
    """Follow an output that is not finite back to its source, and name that if it overflowed."""
    position = tape.outputs[row]
    while spoilt := [a for a in tape.nodes[position].args if not np.isfinite(values[a])]:
        position = spoilt[0]
    op, args, _ = tape.nodes[position]
    if not args:
        return "a state"
    pole = any(values[a] == 0 for a in args)
    return None if pole or np.isnan(values[position]) else _NOUNS.get(op, op)
