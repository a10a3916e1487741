"""States and definitions in a study's result, and what it says of them."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

import fractb.checks as checks
from fractb.checks import Array
from fractb.errors import ModelError
from fractb.model import Model
from fractb.model.language.names import resolve
from fractb.model.notes import operator_notes
from fractb.report.plots import Labels
from fractb.solvers.solution import Solution
from fractb.studies.methods import SeriesCurve
from fractb.studies.references import Curve


def output_names(model: Model, chosen: Any) -> tuple[str, ...]:
    """The states and definitions that a user means by one name, or by a list."""
    listed = chosen if checks.is_list(chosen) and len(chosen) else [chosen]
    known = dict.fromkeys([*model.states, *model.definitions])
    what = "state or definition" if model.definitions else "state"
    return tuple(dict.fromkeys(resolve(what, name, known) for name in listed))


def uses(model: Model, name: str, operations: Collection[str]) -> bool:
    """Whether this state or definition is made with one of these operations."""
    return name in model.definitions and model.quantity(name).has(operations)


def outputs_of(model: Model, names: Sequence[str], states: Curve, t: Array) -> Array:
    """These states and definitions at flat times, given the states as a function of t."""
    if names == model.states:
        return states(t)
    if isinstance(states, Solution | SeriesCurve):  # these know the hidden states too
        return states.showing(names)(t)
    if lower := [name for name in names if uses(model, name, {"caputo"})]:
        raise ModelError(f"exact gives the states alone, and {lower[0]} needs caputo(y, b)")
    return model.outputs(names, t, states(t), states)


def labels_of(model: Model, names: Sequence[str]) -> Labels:
    """The model's labels, with these states and definitions in the place of its states."""
    units = dict(zip(model.states, model.labels.units, strict=True))
    return model.labels._replace(
        states=tuple(names), units=tuple(units.get(name, "") for name in names)
    )


def jump_notes(model: Model) -> list[str]:
    """What the summary of one model says of an operator other than Caputo's."""
    if model.operator == "caputo":
        return []
    initial = np.array([row[0] for row in model.numbers.initial.values()])
    return operator_notes(model, initial, model.start)


def member_jump_notes(model: Model, which: str) -> list[str]:
    """The same for one of many members, each of which has a jump of its own."""
    notes = jump_notes(model)
    return [f"For {which}, as an example:", *notes] if notes else []
