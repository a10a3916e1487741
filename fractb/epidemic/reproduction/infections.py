"""Which terms of a model are new infections, and who is susceptible."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import sympy

from fractb.epidemic.deadline import within
from fractb.errors import ModelError, located
from fractb.model import Model
from fractb.model.language import names
from fractb.model.tape.nodes import Tape
from fractb.model.tape.symbolic import distribute, to_sympy


class Infections(NamedTuple):
    """The gains of the infected states that count as new infections.

    Attributes:
        tape: an output for each infected state, in the order of model.infected.
        origin: where they came from, for the reader.
        links: pairs of states that exchange individuals.
    """

    tape: Tape
    origin: str
    susceptible: frozenset[str]
    links: list[tuple[str, str]]


def find_infections(model: Model, given: Mapping[Any, Any] | None = None) -> Infections:
    if not model.infected:
        raise ModelError(
            'this needs to know the infected states; add infected = ["E", "I"] to the model '
            "(or --infected E,I)"
        )
    scope, infected = model.scope(), set(model.infected)
    gains: dict[str, list[Any]] = defaultdict(list)
    if model.flows:
        origin = "from the flows"
        links = [(flow.source, flow.target) for flow in model.flows if flow.source and flow.target]
        entering = [f for f in model.flows if f.target in infected and f.source not in infected]
        susceptible = {flow.source for flow in entering if flow.source}
        for flow in entering:
            gains[str(flow.target)].append(flow.rate)
    else:
        origin = "inferred from the equations; override them with new_infections"
        inferred = within(10, lambda: _infer(model))
        if inferred is None and given is None:
            raise ModelError(
                "the equations are too large to infer new infections; give new_infections"
            )
        gains, susceptible, links = inferred or (gains, set(), [])
    if given is not None:
        origin = "as given"
        with located("new_infections"):
            gains = {
                s: [gain]
                for s, gain in names.resolve_all("infected state", given, infected).items()
            }
    outputs = []
    for state in model.infected:
        outputs.append(scope.builder.zero)
        for gain in gains.get(state, ()):
            with located(f"new infections of {state}"):
                outputs[-1] = scope.builder.apply("add", outputs[-1], scope.read(gain))
    if given is None and set(outputs) == {scope.builder.zero}:
        raise ModelError(
            f"no term brings new infections into {', '.join(model.infected)}; check infected, or "
            'give new_infections={"I": "beta*S*I"}'
        )
    tape = scope.builder.tape(outputs)
    used = {model.states[node.value] for node in tape.nodes if node.op == "state"}
    return Infections(
        tape, origin, frozenset(susceptible or (used - infected if given else ())), links
    )


def _infer(model: Model) -> tuple[dict[str, list[Any]], set[str], list[tuple[str, str]]]:
    """A gain is a new infection if it is a meeting of an infected and an uninfected state.

    A remainder such as N - I - R stands for an uninfected state. Where there is no meeting, as in
    I' = beta I - gamma I, it is any gain that no infected state's loss accounts for.
    """
    symbols = {state: sympy.Symbol(state) for state in model.states}
    states, sick = set(symbols.values()), {symbols[state] for state in model.infected}
    values = {sympy.Symbol(name): value for name, value in model.parameters.items()}
    remainders: dict[Any, Any] = {}

    def size(terms: Iterable[Any]) -> float:
        return float(sympy.Add(*terms).xreplace(values))

    def split(expression: Any) -> Iterator[tuple[Any, Any]]:
        for term in sympy.Add.make_args(distribute(expression)):
            yield term.as_independent(*states, *remainders.values(), as_Add=False)

    def whole(factor: Any) -> Any:
        """A positive total less multiples of states becomes one symbol."""
        parts: dict[Any, list[Any]] = defaultdict(list)
        for coefficient, shape in split(factor) if factor.is_Add else ():
            parts[shape].append(coefficient)
        total = parts.pop(sympy.S.One, [])
        taken = parts and all(y in states and size(terms) < 0 for y, terms in parts.items())
        if taken and len(total) == 1 and size(total) > 0:
            return remainders.setdefault(factor, sympy.Dummy())
        return factor

    # For each function of the states, its coefficient's terms in each equation.
    table: dict[Any, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for state, equation in zip(
        symbols, to_sympy(model.system.tape, list(symbols.values())), strict=True
    ):
        equation = equation.replace(lambda e: e.is_Mul, lambda e: sympy.Mul(*map(whole, e.args)))
        for coefficient, shape in split(equation):
            table[shape][state].append(coefficient)

    written = {dummy: factor for factor, dummy in remainders.items()}
    gains, fallback, susceptible, links = defaultdict(list), defaultdict(list), set(), []
    for shape, uses in table.items():
        losers = {state for state, terms in uses.items() if size(terms) < 0}
        links += [(a, b) for a in losers for b in uses.keys() - losers if shape != 1]
        actors, hosts = (
            sympy.numer(shape).free_symbols & {*states, *written},
            losers - set(model.infected),
        )
        for state in (s for s in model.infected if s in uses and actors & sick):
            ups = [term for term in uses[state] if size([term]) > 0]
            # In (1 - p) beta the part with p belongs to the gain; a death rate beside it does not.
            own = [
                term
                for term in uses[state]
                if any(up.free_symbols <= term.free_symbols for up in ups)
            ]
            if actors - sick and size(own) > 0 and (hosts or not losers - {state}):
                gains[state].append(sympy.factor(sympy.Add(*own)) * shape.xreplace(written))
                susceptible |= hosts or {str(actor) for actor in actors & states - sick}
            losses = [
                t for s in model.infected if s != state for t in uses.get(s, ()) if size([t]) < 0
            ]
            for up in ups:
                if not any(up.free_symbols & loss.free_symbols or up == -loss for loss in losses):
                    fallback[state].append(up * shape.xreplace(written))
    return gains or fallback, susceptible, links
