"""What a fit warns of."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from fractb.checks import Array
from fractb.data.cells import folded
from fractb.errors import shown
from fractb.studies.fit.doubt import Doubt
from fractb.studies.fit.estimate import Estimate
from fractb.studies.fit.losses import NegativeBinomial
from fractb.studies.fit.scatter import FEWEST, scatter_doubts
from fractb.studies.fit.search import FINE, ROUGH, cost_at

_FALL = 1e-4  # of a curve's size, which is well above the solver's error
_ALONG = 0.5  # the relative step along a ridge that tells a sum from a product
_NEW_CASES = re.compile(r"\b(new|daily|weekly|incidence|neu\w*|nuevos|novos|nouveaux)\b")


def doubts_about(fit: Estimate) -> list[Doubt]:
    objective = fit.objective
    solver = objective.solver_warnings(fit.optimum.best.point)
    return [
        *(Doubt(text, UserWarning) for text in objective.observations.doubts),
        *(Doubt(f"at the estimates, {text}") for text in solver),
        *_search(fit),
        *_identifiability(fit),
        *_mismatches(fit),
        *_jumps(fit),
        *scatter_doubts(fit),
    ]


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _search(fit: Estimate) -> Iterator[Doubt]:
    if not fit.converged:
        yield Doubt(
            "the fit has not converged, so the estimates and their errors are not to be trusted; "
            "give the model values closer to the data, narrower bounds, or more starts"
        )
    loss = fit.optimum.best.loss
    for name in fit.at_bound:
        meaning = "the data may favour a value beyond it, and its standard error means little"
        if name == "size" and isinstance(loss, NegativeBinomial) and loss.size == loss.bounds[1]:
            meaning = "the counts may scatter no more than Poisson counts do"
        yield Doubt(f"{name} ends on its bound {fit.values[name]:g}: {meaning}", UserWarning)


def _identifiability(fit: Estimate) -> Iterator[Doubt]:
    best, names = fit.optimum.best, list(fit.bounds)
    vague = np.flatnonzero(fit.uncertainty.unidentifiable)
    silent = [j for j in vague if not best.design[j].any()]
    if silent:
        yield Doubt(
            f"the data cannot determine {joined([names[j] for j in silent])}: near the estimates "
            "there is no effect on what is observed. Hold at a known value what is unidentifiable"
        )
    if tangled := [int(j) for j in vague if j not in silent]:
        verb = "separate" if len(tangled) > 1 else "determine"
        yield Doubt(
            f"the data cannot {verb} {joined([names[j] for j in tangled])}: very different values "
            f"fit equally well{_fixed_combination(fit, tangled)}. Hold at a known value what is "
            "unidentifiable, or add data"
        )
    if fit.rival:
        descent, differing = fit.rival
        there = [f"{name} = {descent.point[names.index(name)]:.4g}" for name in differing]
        yield Doubt(
            f"another optimum fits about as well, at {joined(there)}; the data cannot tell the two "
            "apart, and the standard errors describe only one. Bounds can choose between them"
        )


def _fixed_combination(fit: Estimate, pair: Sequence[int]) -> str:
    """Of two estimates that trade off, the sum, difference, product or ratio that stays put."""
    if len(pair) != 2:
        return ""
    point, objective = fit.optimum.best.point, fit.objective
    (a, b), (x, y) = (list(fit.bounds)[j] for j in pair), point[pair].tolist()
    shift = _ALONG * (x or y)
    forms = [(f"{a} - {b}", x - y, shift, shift), (f"{a} + {b}", x + y, -shift, shift)]
    if x * y:
        forms.append((f"{a}/{b}", x / y, shift, _ALONG * y))
        forms.append((f"{a}*{b}", x * y, shift, y / (1 + _ALONG) - y))
    axes = np.eye(len(point))[pair]
    for text, value, *steps in forms:
        if fit.optimum.rise(cost_at(objective, point + steps @ axes, FINE)) < 1:
            return f", with {text} = {value:.4g}"
    return ""


def _jumps(fit: Estimate) -> Iterator[Doubt]:
    observations, model = fit.objective.observations, fit.model
    if model.operator == "caputo" or not model.jump or set(model.order) == {1}:
        return
    for k, (column, observable) in enumerate(observations.observables.items()):
        if observable.increases and (observations.before[observations.present[k]] == 0).any():
            yield Doubt(
                f"the first value of column {shown(column)} is compared with the increase after "
                "the operator's jump at t = 0. If it counts that jump too, leave it blank; "
                "jump = false removes the jump",
                UserWarning,
            )


def _falls(curve: Array) -> bool:
    curve = curve[~np.isnan(curve)]
    return bool(
        curve.size and (np.maximum.accumulate(curve) - curve).max() > _FALL * np.abs(curve).max()
    )


def _mismatches(fit: Estimate) -> Iterator[Doubt]:
    """Running totals or new cases, matched to the number that are in a state."""
    objective = fit.objective
    for k, (column, observable) in enumerate(objective.observations.observables.items()):
        data = fit.observed[column][objective.observations.present[k]]
        rising = len(data) >= FEWEST and (np.diff(data) >= 0).all() and data[-1] > data[0]
        # To follow a total that levels off, a fit can flatten a fall that the start shows.
        level = rising and np.diff(data)[-2:].mean() < np.diff(data).mean()
        if (rising and _falls(fit.fitted[column])) or (
            level and _falls(objective.curves([objective.start], ROUGH.rtol, objective.rows)[0, k])
        ):
            yield Doubt(
                f"column {shown(column)} never falls, but it is matched to {observable.text}, "
                "which does. If it is a running total (cumulative), match it to a state that only "
                "counts, such as C with C' = the rate of new cases"
            )
        elif observable.state and _NEW_CASES.search(folded(column)):
            yield Doubt(
                f"column {shown(column)} is named like a count of new cases, but it is matched to "
                f"the state {observable.state} itself. New cases are increase(C), for a state C "
                "that counts them",
                UserWarning,
            )
