"""Which terms of a model are new infections."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

from fractb.epidemic.compartments.field import Field, at_rest
from fractb.epidemic.compartments.terms import Term, Terms, size
from fractb.errors import ModelError, located
from fractb.model import Model
from fractb.model.language import names
from fractb.model.tape.nodes import Builder, Tape


class Infections(NamedTuple):
    """The gains of the infected states that count as new infections.

    Attributes:
        rates: one for each infected state, in the order of model.infected.
        origin: where they came from, for the reader.
    """

    rates: Field
    origin: str


def require_infected(model: Model) -> None:
    if not model.infected:
        raise ModelError(
            'this needs to know the infected states; add infected = ["E", "I"] to the model '
            "(or --infected E,I)"
        )


def find_infections(terms: Terms, given: Mapping[Any, Any] | None = None) -> Infections:
    field, model = terms.field, terms.field.model
    if given is not None:
        tape, origin = _read(model, given), "as given"
    elif rates := model.system.rates:
        tape, origin = _entering(model, rates), "from the flows"
    else:
        tape = _inferred(terms)
        origin = "inferred from the equations; override them with new_infections"
    if given is None and all(tape.nodes[output].op == "const" for output in tape.outputs):
        raise ModelError(
            f"no term brings new infections into {', '.join(model.infected)}; check infected, or "
            'give new_infections={"I": "beta*S*I"}'
        )
    tape = at_rest(tape, model.parameters)
    if not tape.autonomous:
        raise ModelError("the new infections depend on t, so the model has no R0")
    return Infections(field.with_tape(tape), origin)


def _read(model: Model, given: Mapping[Any, Any]) -> Tape:
    with located("new_infections"):
        gains = names.resolve_all("infected state", given, model.infected)
    scope, outputs = model.scope(), []
    for state in model.infected:
        with located(f"new infections of {state}"):
            outputs.append(scope.read(gains.get(state, 0)))
    return scope.builder.tape(outputs)


def _entering(model: Model, rates: Tape) -> Tape:
    """The flows into each infected state from outside the infected states."""
    builder, gains = Builder(rates), defaultdict(list)
    for flow, rate in zip(model.flows, rates.outputs, strict=True):
        if flow.source not in model.infected:
            gains[flow.target].append(rate)
    add = partial(builder.apply, "add")
    return builder.tape([reduce(add, gains[state], builder.zero) for state in model.infected])


def _inferred(terms: Terms) -> Tape:
    """A gain is a new infection if it is a meeting of an infected and an uninfected state.

    Where there is no meeting, as in I' = beta I - gamma I, it is any gain that no infected
    state's loss accounts for.
    """
    field = terms.field
    sick, active = set(field.infected), set(field.active)
    meetings, unmatched = defaultdict[int, list[Term]](list), defaultdict[int, list[Term]](list)
    for shape, uses in terms.table.items():
        if not (actors := terms.actors(shape)) & sick:
            continue
        losers = {state for state in uses.keys() & active if size(uses[state]) < 0}
        meets = actors - sick or any(node in terms.remainders for node, _ in shape)
        for state in uses.keys() & sick:
            gains = [term for term in uses[state] if term.value >= 0 < term.number]
            # In (1 - p) beta the part with p belongs to the gain; a death rate beside it does not.
            own = [t for t in uses[state] if any(g.parameters <= t.parameters for g in gains)]
            if meets and own and size(own) >= 0 and (losers - sick or not losers - {state}):
                meetings[state] += own
            elif not meetings:
                losses = [t for other in uses.keys() & sick - {state} for t in uses[other]]
                unmatched[state] += [gain for gain in gains if not _accounted(gain, losses)]
    builder, chosen = Builder(field.tape), meetings or unmatched
    return builder.tape([terms.as_written(builder, i, chosen[i]) for i in field.infected])


def _accounted(gain: Term, others: Iterable[Term]) -> bool:
    return any(
        loss.value < 0 and (gain.parameters & loss.parameters or gain.value == -loss.value)
        for loss in others
    )
