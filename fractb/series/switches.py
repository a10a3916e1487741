"""A series follows the branch that each step, abs, min or max takes at the start, and no other."""

import math
from collections.abc import Callable

import numpy as np

from fractb.checks import Array
from fractb.errors import NoSeriesError
from fractb.model import Model
from fractb.model.switches import switch_times
from fractb.model.tape import ON_STATE, SWITCHES, VARYING


def _margins(model: Model, t: Array, y: Array) -> dict[int, Array]:
    """For each switch that can move, the quantity whose sign decides its branch."""
    tape = model.system.tape
    switches = [
        p for p, node in enumerate(tape.nodes) if node.op in SWITCHES and tape.depends[p] & VARYING
    ]
    if not switches:
        return {}
    values = tape.values(model.parameters, t, y)
    with np.errstate(invalid="ignore"):
        return {
            p: values[args[0]] - (values[args[1]] if len(args) == 2 else 0)
            for p in switches
            for args in [tape.nodes[p].args]
        }


def starting_sides(model: Model) -> dict[int, int]:
    """The sign of each switch's argument just after t = 0."""
    tape, t = model.system.tape, np.array([0.0, 1e-30, 1e-12, 1e-6])
    y = np.array([np.full(len(t), np.ravel(value)[0]) for value in model.initial.values()])
    sides = {}
    for position, margin in _margins(model, t, y).items():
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
    """The last scanned time before end up to which no switch of a state has changed branch."""
    tape = model.system.tape
    if not any(
        n.op in SWITCHES and bits & ON_STATE
        for n, bits in zip(tape.nodes, tape.depends, strict=True)
    ):
        return math.inf
    t = end * np.union1d(np.linspace(0, 1, 201), np.logspace(-12, 0, 100))
    first = math.inf
    for _ in range(3):
        margins = [
            m for p, m in _margins(model, t, values(t)).items() if tape.depends[p] & ON_STATE
        ]
        changed = np.any([~(margin * margin[0] > 0) for margin in margins], axis=0)
        if not changed.any():
            break
        at = max(int(np.argmax(changed)), 1)
        first, t = float(t[at - 1]), np.linspace(t[at - 1], t[at], 33)
    return first
