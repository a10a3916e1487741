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
    # Multiplied out, the death rate -(r - mu) N I would hold a gain mu N I.
    reading = Terms(field, whole_constants=True)
    chosen = _meetings(reading)
    if not chosen or any(_is_all(reading, state, gains) for state, gains in chosen.items()):
        reading, chosen = terms, _meetings(terms) or _unmatched(terms)
    builder = Builder(field.tape)
    return builder.tape([reading.as_written(builder, i, chosen[i]) for i in field.infected])


def _gains(terms: Iterable[Term]) -> list[Term]:
    return [term for term in terms if term.value > 0 or term.value == 0 < term.number]


def _meetings(terms: Terms) -> dict[int, list[Term]]:
    sick, active = set(terms.field.infected), set(terms.field.active)
    meetings = defaultdict[int, list[Term]](list)
    for shape, uses in terms.table.items():
        actors = terms.actors(shape)
        meets = actors - sick or any(node in terms.remainders for node, _ in shape)
        if not (meets and actors & sick):
            continue
        losers = {state for state in uses.keys() & active if size(uses[state]) < 0}
        for state in uses.keys() & sick:
            gains = _gains(uses[state])
            # In beta - p beta the part with p belongs to the gain; a death rate beside it does not.
            own = [t for t in uses[state] if any(g.parameters <= t.parameters for g in gains)]
            if own and size(own) >= 0 and (losers - sick or not losers - {state}):
                meetings[state] += own
    return meetings


def _is_all(terms: Terms, state: int, gains: list[Term]) -> bool:
    """Whether these are all of a state's terms, so that its losses must lie within them."""
    return len(gains) == sum(len(uses.get(state, ())) for uses in terms.table.values())


def _unmatched(terms: Terms) -> dict[int, list[Term]]:
    sick, unmatched = set(terms.field.infected), defaultdict[int, list[Term]](list)
    for shape, uses in terms.table.items():
        for state in uses.keys() & sick if terms.actors(shape) & sick else ():
            losses = [t for other in uses.keys() & sick - {state} for t in uses[other]]
            unmatched[state] += [g for g in _gains(uses[state]) if not _accounted(g, losses)]
    return unmatched


def _accounted(gain: Term, others: Iterable[Term]) -> bool:
    return any(
        loss.value < 0 and (gain.parameters & loss.parameters or gain.value == -loss.value)
        for loss in others
    )
