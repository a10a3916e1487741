"""Say why a right-hand side is not finite: by overflow, or by leaving its domain."""

from collections.abc import Sequence

import numpy as np

from fractb.model.tape.nodes import Tape

_NOUNS = {"add": "a sum", "sub": "a sum", "mul": "a product", "div": "a quotient", "pow": "a power"}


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
