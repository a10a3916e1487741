"""The state in which nobody has been infected, from which a closed population is left to settle.

Whoever is infected, or in a state that follows infection, goes back to the susceptible states
from which they came. No other state changes, be it a counter, a total N or a protected class.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from fractb.epidemic.compartments.terms import Terms, size
from fractb.epidemic.compartments.transfers import Transfer, readings
from fractb.model.tape.nodes import Constant, Tape

Number = TypeVar("Number", float, Any)


class Origins(NamedTuple):
    """For each state to be emptied, the susceptible states behind it, with Transfer.scale."""

    hosts: Mapping[int, Mapping[int, Constant]]

    def restored(
        self, initial: Sequence[Number], number: Callable[[Constant], Number]
    ) -> list[Number]:
        """The initial values, as floats or formulas, with all back where they came from.

        Several origins share in proportion to their own initial values.
        """
        values = list(initial)
        for state, hosts in self.hosts.items():
            values[state] = number(0.0)
            held = sum(initial[host] for host in hosts)
            for host, scale in hosts.items():
                returned = initial[state] * number(scale)
                even = held == 0 or len(hosts) == 1
                values[host] += returned / len(hosts) if even else returned * initial[host] / held
        return values


def origins(terms: Terms) -> list[Origins]:
    """The natural choice, and after it the others that the equations leave open."""
    terms = terms.switched_on()
    return [choice for reading in readings(terms) for choice in _Paths(terms, reading).choices()]


class _Paths:
    def __init__(self, terms: Terms, transfers: list[Transfer]) -> None:
        field = self._field = terms.field
        self._into: dict[int, list[Transfer]] = defaultdict(list)
        self._risk: dict[int, float] = defaultdict(float)
        onward = defaultdict(list)
        for transfer in transfers:
            self._into[transfer.target].append(transfer)
            onward[transfer.source].append(transfer.target)
            if transfer.infects:
                self._risk[transfer.source] += transfer.strength
        hosts = self._risk.keys()
        self._tallies = _tallies(terms)
        infected = {*field.infected, *(t.target for t in transfers if t.infects)}
        infected |= self._tallies & terms.subtracted  # as the cases C are in N - C
        self._after = _closure(infected - hosts, lambda state: set(onward[state]) - hosts)
        self._totals = _written_totals(field.tape, set(field.infected))

    def choices(self) -> Iterator[Origins]:
        # The recovered may be susceptible again, and so may be the states that all start in.
        refilled = {h for h in self._risk if any(t.source in self._after for t in self._into[h])}
        behind = {h: self._hosts_of(h, self._after | {h}).keys() - {h} for h in refilled}
        immune = {
            host
            for host in refilled
            if any(self._risk[first] >= self._risk[host] for first in behind[host] - refilled)
        }
        natural = self._origins(self._after | immune)
        yield natural
        if felt := self._tallies - natural.hosts.keys() - set(self._field.counters):
            yield Origins({**natural.hosts, **{state: {} for state in felt}})
        if shed := {t.target for into in self._into.values() for t in into if t.shed}:
            yield Origins({**natural.hosts, **{state: {} for state in shed}})
        if any(len(hosts) > 1 for hosts in natural.hosts.values()):
            for end in (0, -1):
                yield Origins({s: self._ranked(hosts, end) for s, hosts in natural.hosts.items()})
        if unsure := [host for host in refilled - immune if behind[host]]:
            yield self._origins(self._after | immune | {min(unsure, key=self._risk.__getitem__)})

    def _ranked(self, hosts: Mapping[int, Constant], end: int) -> dict[int, Constant]:
        """Only the least (0) or the most (-1) susceptible."""
        ordered = sorted(hosts.items(), key=lambda item: self._risk[item[0]])
        return dict([ordered[end]] if ordered else [])

    def _origins(self, emptied: set[int]) -> Origins:
        """Where the model writes its total as a sum, counters are no part of the population."""
        found = {state: self._hosts_of(state, emptied) for state in sorted(emptied)}
        counters = set(self._field.counters) - set(self._field.infected)
        return Origins(
            {
                s: hosts
                for s, hosts in found.items()
                if not (s in counters and hosts.keys() & self._totals)
            }
        )

    def _hosts_of(self, state: int, emptied: set[int]) -> dict[int, Constant]:
        """Walk back through emptied states, as far as the nearest infections."""

        def infections(one: int) -> list[Transfer]:
            return [t for t in self._into[one] if t.infects and t.source not in emptied]

        def earlier(one: int) -> set[int]:
            return set() if infections(one) else {t.source for t in self._into[one]} & emptied

        reached = sorted(_closure([state], earlier))
        return {t.source: t.scale for one in reached for t in infections(one)}


def _tallies(terms: Terms) -> set[int]:
    """The states that change only by what infection adds to them."""
    fed, others = set[int](), set[int]()
    for shape, uses in terms.table.items():
        infects = not terms.actors(shape).isdisjoint(terms.field.infected)
        for state, own in uses.items():
            if change := size(own):
                (fed if infects and change > 0 else others).add(state)
    return fed - others


def _closure(start: Iterable[int], neighbours: Callable[[int], set[int]]) -> set[int]:
    reached = set(start)
    waiting = list(reached)
    while waiting:
        fresh = neighbours(waiting.pop()) - reached
        reached |= fresh
        waiting += fresh
    return reached


def _written_totals(tape: Tape, infected: set[int]) -> set[int]:
    """The states in sums such as S + I + R."""
    sums: dict[int, frozenset[int]] = {}
    for position, (op, args, value) in enumerate(tape.nodes):
        if op == "state":
            sums[position] = frozenset([value])
        elif op == "add" and all(a in sums for a in args):
            sums[position] = sums[args[0]] | sums[args[1]]
    return set().union(*(total for total in sums.values() if total & infected))
