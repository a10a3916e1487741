"""Lower a model's equations or flows, with its definitions, to tapes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from fractb.checks import is_list
from fractb.errors import ModelError, located, shown, suggestion
from fractb.model.language import names
from fractb.model.language.parser import Scope, names_in
from fractb.model.tape.derivative import Jacobian, jacobian
from fractb.model.tape.nodes import Tape


class Flow(NamedTuple):
    """Individuals move from source to target at this rate. None is the outside."""

    source: str | None
    target: str | None
    rate: Any


def read_flows(flows: Any, states: Sequence[str]) -> tuple[Flow, ...]:
    """Check a list of mappings with the keys from, to and rate."""
    if not is_list(flows) or not len(flows):
        raise ModelError(f"flows must be a list of {{from, to, rate}} tables; got {shown(flows)}")
    result = []
    for index, flow in enumerate(flows, 1):
        with located(f"flow {index}"):
            if isinstance(flow, Flow):
                flow = {"from": flow.source, "to": flow.target, "rate": flow.rate}
            fields = keyed(flow, ("from", "to", "rate"))
            source, target = (
                None if fields.get(end) is None else names.resolve("state", fields[end], states)
                for end in ("from", "to")
            )
            if "rate" not in fields:
                raise ModelError("it has no rate")
            if source == target:
                raise ModelError("it needs a 'from' state, a 'to' state, or two different ones")
            result.append(Flow(source, target, fields["rate"]))
    return tuple(result)


def keyed(table: Any, known: Sequence[str]) -> dict[str, Any]:
    """A table with fixed keys, in any letter case. An unknown or doubled key is refused."""
    if not isinstance(table, Mapping):
        raise ModelError(f"expected a table with keys from {', '.join(known)}; got {shown(table)}")
    result = {}
    for key, value in table.items():
        plain = names.normalise(str(key)).strip().lower().replace("-", "_").replace(" ", "_")
        if plain not in known:
            raise ModelError(f"unknown key {shown(key)}; {suggestion(plain, known)}")
        if plain in result:
            raise ModelError(f"the key {plain!r} is set twice")
        result[plain] = value
    return result


def build_scope(
    states: Sequence[str], parameters: Iterable[str], definitions: Mapping[str, Any]
) -> Scope:
    """A scope with a model's names. Definitions may use each other, in any order."""
    scope = Scope()
    kinds: dict[str, str] = {}
    groups = {"a state": states, "a parameter": list(parameters), "a definition": definitions}
    for kind, group in groups.items():
        for name in group:
            if kinds.setdefault(names.spelled(name), kind) != kind:
                raise ModelError(f"{name} is both {kinds[names.spelled(name)]} and {kind}")
    for index, state in enumerate(states):
        scope.declare(state, "state", index)
    for parameter in groups["a parameter"]:
        scope.declare(parameter, "parameter", parameter)
    # Until its turn comes a definition stands as zero, so that messages can suggest its name.
    scope.names |= dict.fromkeys(definitions, scope.builder.zero)
    uses = {}
    for name, expression in definitions.items():
        with located(f"definition of {name}"):
            found = {scope.find(used) for used in names_in(expression)}
        uses[name] = sorted(used for used in found if used is not None and used in definitions)
    try:
        ordered = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = shown(" -> ".join(reversed(error.args[1])), 200)
        raise ModelError(f"the definitions are circular: {cycle}") from None
    for name in ordered:
        with located(f"definition of {name}"):
            scope.names[name] = scope.read(definitions[name])
    return scope


@dataclass(frozen=True, eq=False)
class System:
    """A model's structure, shared by all its copies with other numbers.

    Attributes:
        tape: the right-hand sides, in state order.
        rates: the rates of the flows, in their order, if the model has flows.
    """

    tape: Tape
    rates: Tape | None

    @cached_property
    def jacobian(self) -> Jacobian:
        return jacobian(self.tape)

    def check_constants(self, states: Sequence[str], parameters: Mapping[str, float]) -> None:
        """Refuse parameter values at which a part free of t and y is undefined."""
        tape = self.tape
        for position, value in enumerate(tape.values(parameters)):
            if value is None or (math.isfinite(value) and (value or position not in tape.divisors)):
                continue
            reached = {position}
            for later, node in enumerate(tape.nodes):
                if reached.intersection(node.args):
                    reached.add(later)
            state = next(s for s, node in zip(states, tape.outputs, strict=True) if node in reached)
            used = [node.value for node in tape.select([position]).nodes if node.op == "parameter"]
            given = ", ".join(f"{name} = {parameters[name]:g}" for name in used[:5])
            fault = f"a constant part is {value}, not finite" if value else "a denominator is 0"
            raise ModelError(f"equation of {state}: {fault}{' with ' * bool(given)}{given}")


def lower_equations(scope: Scope, equations: Mapping[str, Any]) -> System:
    outputs = []
    for state, equation in equations.items():
        with located(f"equation of {state}"):
            outputs.append(scope.read(equation))
    return System(scope.builder.tape(outputs), None)


def lower_flows(scope: Scope, states: Sequence[str], flows: Sequence[Flow]) -> System:
    builder = scope.builder
    totals = dict.fromkeys(states, builder.zero)
    rates = []
    for index, flow in enumerate(flows, 1):
        with located(f"rate of flow {index}"):
            rates.append(scope.read(flow.rate))
        for state, op in ((flow.target, "add"), (flow.source, "sub")):
            if state is not None:
                totals[state] = builder.apply(op, totals[state], rates[-1])
    return System(builder.tape(totals.values()), builder.tape(rates))


def equations_of(states: Sequence[str], flows: Sequence[Flow]) -> dict[str, str]:
    """The equations that follow from flows, as text that reads back the same."""
    terms: dict[str, list[str]] = {state: [] for state in states}
    for flow in flows:
        rate = str(flow.rate).strip()
        if not all(character.isalnum() or character in "_*/^. " for character in rate):
            rate = f"({rate})"
        for state, sign in ((flow.target, "+"), (flow.source, "-")):
            if state is not None:
                terms[state].append(f"{sign} {rate}")
    return {state: " ".join(parts).removeprefix("+ ") or "0" for state, parts in terms.items()}
