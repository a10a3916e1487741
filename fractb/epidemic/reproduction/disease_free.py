"""The disease-free state at which R0 is taken."""

from typing import Any, NamedTuple

import numpy as np
import sympy
from scipy.cluster.hierarchy import DisjointSet

from fractb.checks import Array
from fractb.epidemic.equilibria.stability import restricted
from fractb.epidemic.equilibria.steady import Steady
from fractb.epidemic.reproduction.infections import Infections
from fractb.errors import ModelError
from fractb.model import Model
from fractb.model.conservation import conserved_totals, simple_ratio
from fractb.model.exact import exact_initial
from fractb.model.tape.symbolic import exact
from fractb.native.program import slopes_at


class DiseaseFree(NamedTuple):
    steady: Steady
    point: Array
    doubts: list[str]


def disease_free(model: Model, infections: Infections) -> DiseaseFree:
    """The state that the model settles to without infection, starting from all susceptible."""
    sick = [model.states.index(state) for state in model.infected]
    steady = Steady(model, conserved_totals(model, sick), _all_susceptible(model, infections), sick)
    points, doubts = steady.zeros(nonnegative=True).points, []
    if not points:
        raise ModelError(
            f"the model has no disease-free equilibrium with {', '.join(model.infected)} at 0; "
            "infected individuals may enter from outside, or the population may grow without bound"
        )
    points = [point for point in points if point.any()] or points
    healthy = [i for i in range(len(model.states)) if i not in sick]

    def is_stable(point: Array) -> bool:
        slopes = np.nan_to_num(slopes_at(model.system.jacobian, model.parameters, point))
        values = np.linalg.eigvals(
            restricted(slopes[np.ix_(healthy, healthy)], steady.laws[:, healthy])
        )
        return bool(np.all(values.real <= 1e-10 * np.abs(values).max(initial=0)))

    stable = list(filter(is_stable, points))
    point = min(stable or points, key=lambda point: np.abs(point - steady.start).sum())
    if not stable:
        doubts.append("the disease-free state is unstable even without infection")
    if len(stable) > 1:
        doubts.append("there are several stable disease-free states, and the nearest was taken")
    if not np.isfinite(model.system.tape.evaluate(model.parameters, 0.0, point)).all():
        raise ModelError(
            "the model has no disease-free equilibrium at which its rates are defined: without "
            "infection the population grows without bound or dies out. Balance births and deaths"
        )
    return DiseaseFree(steady, point, doubts)


def _all_susceptible(model: Model, infections: Infections) -> list[Any]:
    """The initial values, with each population's whole total moved to its susceptible states.

    A population is a conserved total, or failing that a set of states that exchange individuals.
    """
    states, initial = model.states, [row[0] for row in exact_initial(model, {})]
    linked = DisjointSet(states)
    for pair in infections.links:
        linked.merge(*pair)
    sick = np.isin(states, model.infected)
    populations = [law for law in conserved_totals(model) if law.min() >= 0 and law[sick].any()]
    populations += [np.isin(states, list(group)).astype(float) for group in linked.subsets()]
    anchor, placed = list(initial), set[int]()
    for weights in populations:
        members = np.flatnonzero(weights).tolist()
        hosts = [i for i in members if states[i] in infections.susceptible]
        if not hosts or placed.intersection(hosts):
            continue
        share = {i: exact(simple_ratio(weights[i])) for i in members}
        total, held = (sum(share[i] * initial[i] for i in group) for group in (members, hosts))
        for i in members:
            anchor[i] = sympy.S.Zero
        for i in hosts:
            anchor[i] = total * (initial[i] / held if held != 0 else 1 / (share[i] * len(hosts)))
        placed.update(members)
    return [sympy.S.Zero if is_sick else value for value, is_sick in zip(anchor, sick, strict=True)]
