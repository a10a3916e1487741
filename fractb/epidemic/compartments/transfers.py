"""Who moves from which state to which.

Flows say so. Equations do not: a gain that matches a loss may be the same individuals, or a count
of them. No more can arrive than have left, so each loss is shared out among its claimants.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations
from math import isclose
from typing import NamedTuple

import numpy as np

from fractb.epidemic.compartments.field import Field, at_rest, initial_values, states_within
from fractb.epidemic.compartments.terms import Powers, Term, Terms, cancel, size
from fractb.model.tape.nodes import Builder, Constant

_MOST_CLAIMANTS = 10  # of one loss, for every subset of them to be tried
_LEAST_SHARE = 0.02  # of infections; where fewer arrive, one state is a count and one a fraction


class Transfer(NamedTuple):
    """Individuals move from source to target.

    Attributes:
        infects: whether they leave an uninfected state because of an infected one.
        strength: the rate with every state at 1, by which susceptibilities compare.
        scale: how much of the source makes one of the target; 1 unless their units differ.
        shed: whether it may be pathogen instead, as q d I is beside a loss d I that goes nowhere.
    """

    source: int
    target: int
    infects: bool
    strength: float
    scale: Constant = 1.0
    shed: bool = False


def readings(terms: Terms) -> list[list[Transfer]]:
    """The transfers; twice, if a counter cannot be told from a compartment."""
    field = terms.field
    if any(flow.source and flow.target for flow in field.model.flows):
        return [list(_flows(field))]
    fewest, most = (_Matching(terms, choose).transfers() for choose in (min, max))
    ends = [[transfer[:2] for transfer in reading] for reading in (fewest, most)]
    return [fewest] if ends[0] == ends[1] else [fewest, most]


def _flows(field: Field) -> Iterator[Transfer]:
    model, sick = field.model, set(field.infected)
    assert model.system.rates is not None
    rates = at_rest(model.system.rates, model.parameters)
    within, index = states_within(rates), {state: i for i, state in enumerate(model.states)}
    strengths = rates.evaluate(model.parameters, 0.0, np.ones(len(index)))
    for flow, rate, strength in zip(model.flows, rates.outputs, strengths, strict=True):
        if flow.source and flow.target:
            infects = index[flow.source] not in sick and bool(within[rate] & sick)
            yield Transfer(index[flow.source], index[flow.target], infects, strength)


class _Matching:
    """Args:
    choose: min or max, which settles a tie by how many individuals the claimants start with.
    """

    def __init__(self, terms: Terms, choose: Callable[..., tuple[int, ...]]) -> None:
        field = terms.field
        self._terms, self._choose = terms, choose
        self._sick, self._counters = set(field.infected), set(field.counters) - set(field.infected)
        self._start = initial_values(field.model)

    def transfers(self) -> list[Transfer]:
        found, only_counting = [], set()
        for shape, uses in self._terms.table.items():
            moves = list(self._of_shape(shape, uses))
            found += moves
            changed = {state for state in uses.keys() & self._counters if size(uses[state])}
            only_counting |= changed - {move.target for move in moves}
        return [move for move in found if move.target not in only_counting]

    def _of_shape(self, shape: Powers, uses: Mapping[int, list[Term]]) -> Iterator[Transfer]:
        actors, net = self._terms.actors(shape), {s: size(terms) for s, terms in uses.items()}
        # What a total N loses has left the population, whichever counter gains it.
        gone = {-net[s] for s in net.keys() - actors - self._counters if net[s] < 0}
        gains = {
            state: uses[state]
            for state, amount in net.items()
            if amount > 0 and not (state in self._counters and amount in gone)
        }
        for source in (state for state in net.keys() & actors if net[state] < 0):
            infects = source not in self._sick and bool(actors & self._sick)
            sure = gains.keys() & self._sick if infects else set()
            arrivals = [term for state in sure for term in gains[state]]
            others = {state: terms for state, terms in gains.items() if state not in sure}
            loss = uses[source] + arrivals
            receivers, partial = self._receivers(loss, others)
            share = sum(net[state] for state in sure | receivers) / -net[source]
            other_units = sure and (size(loss) > 0 or share < _LEAST_SHARE)
            scale = self._ratio(uses[source], arrivals) if other_units else 1.0
            for target in sorted(sure | receivers):
                strength = net[target] * self._terms.weight(shape)
                shed = target in partial and {source, target} <= self._sick
                yield Transfer(source, target, infects, strength, scale, shed)

    def _ratio(self, loss: list[Term], gain: list[Term]) -> Constant:
        builder = Builder(self._terms.field.tape)
        lost, gained = (
            self._terms.node(builder, [term._replace(shape=frozenset()) for term in side])
            for side in (loss, gain)
        )
        ratio = builder.tape([builder.apply("div", builder.apply("neg", lost), gained)])
        is_on = np.isfinite(ratio.evaluate(self._terms.field.model.parameters)).all()
        return ratio if is_on else 1.0

    def _receivers(
        self, loss: list[Term], gains: Mapping[int, list[Term]]
    ) -> tuple[set[int], set[int]]:
        """Each rate constant of the loss is shared among the gains that hold it, as p*g holds g.

        Gains written in other names receive if they make up exactly what is left. A counter's that
        makes up less may be a part of it or a mere count, so the two readings differ on that.
        Returns the receivers, and those of them whose rate constant is not used up.
        """
        for states in (gains.keys() - self._counters, set(gains)):
            if cancel([*loss, *(term for state in states for term in gains[state])]):
                return states, set()
        rates = sorted({term.parameters for term in loss if term.value < 0}, key=_by_length)

        def rate_of(term: Term) -> frozenset[int] | None:
            return next((rate for rate in rates if rate <= term.parameters), None)

        claims: dict[frozenset[int] | None, dict[int, float]] = defaultdict(dict)
        for state, terms in gains.items():
            for rate in set(map(rate_of, terms)):
                if (amount := size(term for term in terms if rate_of(term) == rate)) > 0:
                    claims[rate][state] = amount
        receivers, partial, left = set[int](), set[int](), -size(loss)
        for rate in (rate for rate in rates if rate in claims):
            budget = -size(term for term in loss if rate_of(term) == rate)
            chosen = self._fitting(claims[rate], budget)
            receivers.update(chosen)
            left -= (taken := sum(claims[rate][state] for state in chosen))
            if rate and not isclose(taken, budget):
                partial.update(chosen)
        chosen = self._fitting(claims[None], left)
        if isclose(sum(claims[None][state] for state in chosen), left):
            receivers.update(chosen)
        elif self._choose is max:
            receivers.update(self._counters.intersection(chosen))
        return receivers, partial

    def _fitting(self, claims: Mapping[int, float], budget: float) -> tuple[int, ...]:
        """The claimants that use up the budget exactly, if any do, with counters last in line."""

        def amount(group: tuple[int, ...]) -> float:
            return sum(claims[state] for state in group)

        def fits(group: tuple[int, ...]) -> bool:
            return not group or amount(group) <= budget or isclose(amount(group), budget)

        def rank(group: tuple[int, ...]) -> tuple[bool, float, float]:
            sick = tuple(state for state in group if state in self._sick)
            active = tuple(state for state in group if state not in self._counters)
            return isclose(amount(group), budget), amount(sick), amount(active)

        states = tuple(claims)
        if len(states) > _MOST_CLAIMANTS and not fits(states):
            states = tuple(state for state in states if state not in self._counters)
        if fits(states) or len(states) > _MOST_CLAIMANTS:
            return states
        groups = [g for k in range(len(states)) for g in combinations(states, k) if fits(g)]
        full = [g for g in groups if not any(fits((*g, s)) for s in states if s not in g)]
        best = max(map(rank, full))
        tied = (group for group in full if rank(group) == best)
        return self._choose(tied, key=lambda group: sum(self._start[state] for state in group))


def _by_length(parameters: frozenset[int]) -> tuple[int, list[int]]:
    return len(parameters), sorted(parameters)
