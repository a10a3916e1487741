"""What a fit warns of."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fractb.checks import Array
from fractb.data.cells import folded
from fractb.errors import AccuracyWarning, shown
from fractb.studies.fit.estimate import Estimate
from fractb.studies.fit.losses import NegativeBinomial, Poisson
from fractb.studies.fit.search import FINE, ROUGH, cost_at

_FEWEST = 6  # values in a column, for its pattern to mean anything
_FALL = 1e-4  # of a curve's size, which is well above the solver's error
_EXACT = 1e-6  # residuals this small beside the data are the solver's error or rounding
_STRONG, _SIGNIFICANT = 0.5, 2.5  # a correlation, and the same in its standard errors
_OVERDISPERSED = 2.0  # Pearson's statistic for each degree of freedom
_ALONG = 0.5  # the relative step along a ridge that tells a sum from a product
_NEW_CASES = re.compile(r"\b(new|daily|weekly|incidence|neu\w*|nuevos|novos|nouveaux)\b")


class Doubt(NamedTuple):
    """An AccuracyWarning is about the numbers; a plain UserWarning questions the user's choices."""

    text: str
    category: type[Warning] = AccuracyWarning


def doubts_about(fit: Estimate) -> list[Doubt]:
    objective = fit.objective
    solver = objective.solver_warnings(fit.optimum.best.point)
    return [
        *(Doubt(text, UserWarning) for text in objective.observations.doubts),
        *(Doubt(f"at the estimates, {text}") for text in solver),
        *_search(fit),
        *_identifiability(fit),
        *_mismatches(fit),
        *_autocorrelation(fit),
        *_overdispersion(fit),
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
        rising = len(data) >= _FEWEST and (np.diff(data) >= 0).all() and data[-1] > data[0]
        infected = observable.state in objective.model.infected
        # The fit can flatten an infected state's fall, which the model's own values still show.
        if rising and (
            _falls(fit.fitted[column])
            or (
                infected
                and _falls(objective.curves([objective.start], ROUGH.rtol, objective.rows)[0, k])
            )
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


def _autocorrelation(fit: Estimate) -> Iterator[Doubt]:
    for k, (column, residuals) in enumerate(fit.scaled_residuals.items()):
        present = fit.objective.observations.present[k]
        r, data = residuals[present], fit.observed[column][present]
        if len(r) < _FEWEST or np.allclose(
            fit.fitted[column][present], data, 0, _EXACT * np.abs(data).max()
        ):
            continue
        lag_one = float(r[1:] @ r[:-1] / (r @ r or 1))
        if lag_one > max(_STRONG, _SIGNIFICANT / math.sqrt(len(r))):
            yield Doubt(
                f"the residuals of column {shown(column)} are strongly autocorrelated "
                f"({lag_one:.2f} from row to row), so the intervals are too narrow, perhaps "
                f"{math.sqrt((1 + lag_one) / (1 - lag_one)):.2g} times, and differences in AIC too "
                "large. The model misses a pattern, or the column is a running total or is smoothed"
            )


def _overdispersion(fit: Estimate) -> Iterator[Doubt]:
    best = fit.optimum.best
    if type(loss := best.loss) is not Poisson:
        return
    freedom = len(loss.y) - len(best.point)
    ratio = float(loss.w @ ((loss.y - best.m) ** 2 / np.where(best.m > 0, best.m, 1))) / freedom
    if ratio > max(_OVERDISPERSED, 1 + 4 * math.sqrt(2 / freedom)):
        yield Doubt(
            f"the counts scatter with {ratio:.3g} times a Poisson variance, so the intervals are "
            'too narrow; use loss="negative-binomial"',
            UserWarning,
        )
