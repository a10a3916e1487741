"""A series follows the branch that each step, abs, min or max takes at the start, and no other."""

import math
from collections.abc import Callable

import numpy as np

from fractb.checks import Array
from fractb.errors import NoSeriesError
from fractb.model import Model
from fractb.model.tape.nodes import ON_STATE, SWITCHES
from fractb.model.tape.switches import switch_margins, switch_times


def starting_sides(model: Model) -> dict[int, int]:
    """The sign of each switch's argument just after t = 0."""
    tape, t = model.system.tape, np.array([0.0, 1e-30, 1e-12, 1e-6])
    y = np.array([np.full(len(t), np.ravel(value)[0]) for value in model.initial.values()])
    sides = {}
    for position, margin in switch_margins(tape, model.parameters, t, y).items():
        op = tape.nodes[position].op
        on_state = tape.depends[position] & ON_STATE
        if not abs(margin[0]) > 0 and (op in ("step", "sign") or on_state):
            kind = "jump" if op in ("step", "sign") else "kink"
            raise NoSeriesError(
                f"no series exists: the equations have a {kind} ({op}) right at the start; "
                "write out the branch that holds for t > 0, or use solve"
            )
        sides[position] = int(np.sign(next((m for m in margin if abs(m) > 0), 1)))
    return sides


def first_time_switch(model: Model) -> float:
    """The first time at which a switch of t alone changes branch."""
    for end in (1e-3, 1.0, 1e3, 1e6, 1e12, 1e24):
        if times := switch_times(model.system.tape, model.parameters, end):
            return times[0]
    return math.inf


def first_state_switch(model: Model, values: Callable[[Array], Array], end: float) -> float:
    """The last scanned time before end up to which no switch of a state has changed branch.

    A denominator that changes sign counts too: the solution cannot have got through its zero.
    """
    tape = model.system.tape
    divisors = tape.select(p for p in tape.divisors if tape.depends[p] & ON_STATE)
    switches = [
        p for p, node in enumerate(tape.nodes) if node.op in SWITCHES and tape.depends[p] & ON_STATE
    ]
    if not switches and not divisors.outputs:
        return math.inf
    t = end * np.union1d(np.linspace(0, 1, 101), np.logspace(-12, 0, 40))
    first = math.inf
    for _ in range(3):
        y = values(t)
        margins = switch_margins(tape, model.parameters, t, y)
        signs = np.sign(
            [*(margins[p] for p in switches), *divisors.evaluate(model.parameters, t, y)]
        )
        changed = (signs != signs[:, :1]).any(axis=0)
        if not changed.any():
            break
        at = max(int(np.argmax(changed)), 1)
        first, t = float(t[at - 1]), np.linspace(t[at - 1], t[at], 33)
    return first
