"""A fit in words and tables."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from fractb.model.language.latex_names import latex_names
from fractb.report.tables import Report, Table, Typeset
from fractb.solvers.problem import ModelProblem
from fractb.studies.fit.doubt import Doubt
from fractb.studies.fit.estimate import LEVEL, Estimate, interval_faults
from fractb.studies.fit.losses import LeastSquares
from fractb.studies.fit.observables import Observable
from fractb.studies.fit.profile import OPEN
from fractb.studies.fit.reproduction import Reproduction

_PERCENT = f"{100 * LEVEL:g}%"
_CORRELATIONS = 6  # the most that are listed
_CLEAR = 2.0  # a difference in AIC below which neither model is preferred


def title_of(fit: Estimate) -> str:
    return f"{fit.model.name}: {fit.objective.loss.name} fit"


def report_of(fit: Estimate, doubts: Sequence[Doubt]) -> Report:
    observations, intervals = fit.objective.observations, fit.ends(list(fit.bounds))
    if isinstance(found := fit.reproduction, Reproduction) and math.isfinite(found.stderr):
        intervals = {"R0": fit.r0_ends(found)} | intervals
    faults = [text for pair in intervals.items() for text in interval_faults(*pair, LEVEL)]
    doubts = [*doubts, *map(Doubt, faults), *filter(None, [fit.shortfall()])]
    return Report(
        title_of(fit),
        [
            *(_comparison(fit, *pair) for pair in observations.observables.items()),
            *observations.records.summary(),
            observations.clock,
            *fit.notes,
            *ModelProblem.of(fit.model).remarks(),
            estimates_table(fit),
            *_reproduction(fit),
            *_correlations(fit),
            _quality(fit),
            *_order_one(fit),
            _starts(fit),
            *(f"Note: {text}." for text, category in doubts if not category),
            *(f"Warning: {text}." for text, category in doubts if category),
        ],
    )


def _comparison(fit: Estimate, column: str, observable: Observable) -> str:
    meaning = "its value at each row's time"
    if observable.increases:
        meaning = "where an increase is since the row before"
    elif observable.state in fit.model.infected:
        meaning = "the number in that state at the time, not new cases or a running total"
    return f"Column '{column}' is compared with {observable.text}, {meaning}."


def estimates_table(fit: Estimate) -> Table:
    """An end that does not close is the bound, and the last column says so."""
    ordinary = fit.order_one if isinstance(fit.order_one, Estimate) else None
    symbols = latex_names([*fit.model.parameters, *fit.model.states])
    labels: dict[str, str | Typeset] = {name: name for name in fit.bounds}
    for u in fit.objective.unknowns:
        if u.target:
            at_zero = "'" * u.derivative + "(0)" if u.kind == "initial" else ""
            labels[u.name] = Typeset(u.name, f"${{{symbols[u.target]}}}{at_zero}$")
    at_one = {u.name: 1.0 for u in fit.objective.unknowns if u.orders_of}
    at_one |= ordinary.values if ordinary else {}
    rows = []
    for name, (low, high) in fit.ends(list(fit.bounds)).items():
        remarks = {
            "unidentifiable": name in fit.unidentifiable,
            "on a bound": name in fit.at_bound,
            "open below": low.fault == OPEN,
            "open above": high.fault == OPEN,
            "interval unsure": bool({low.fault, high.fault} - {"", OPEN}),
            "not converged": not fit.converged,
        }
        beside = [at_one.get(name, "")] if ordinary else []
        remark = ", ".join(text for text, applies in remarks.items() if applies)
        error = float(f"{fit.stderr[name]:.3g}")
        rows.append([labels[name], fit.values[name], error, low.value, high.value, *beside, remark])
    header = [
        "",
        "estimate",
        "std. error",
        f"{_PERCENT} from",
        "to",
        *["at order 1"] * bool(ordinary),
        "",
    ]
    width = len(header) - (not any(row[-1] for row in rows))
    return Table(header[:width], [row[:width] for row in rows], digits=5)


def _reproduction(fit: Estimate) -> Iterator[str]:
    found = fit.reproduction
    if isinstance(found, str):
        yield f"No R0 at the estimates: {found}."
    elif isinstance(found, Reproduction):
        low, high = (end.value for end in fit.r0_ends(found))
        if math.isinf(found.stderr):
            yield f"These data do not determine R0; it is {found.value:.4g} at the estimates."
        elif not found.stderr:
            yield f"R0 = {found.value:.5g}, which depends on none of the estimates."
        else:
            yield (
                f"R0 = {found.value:.5g}, with standard error {found.stderr:.3g} and {_PERCENT} "
                f"interval {low:.5g} to {high:.5g}."
            )
        yield from (f"{caveat}." for caveat in found.generation.caveats)


def _correlations(fit: Estimate) -> Iterator[str]:
    names, matrix = list(fit.bounds), fit.correlation
    pairs = [pair for pair in combinations(range(len(names)), 2) if math.isfinite(matrix[pair])]
    pairs.sort(key=lambda pair: -abs(matrix[pair]))
    listed = [f"{names[i]} and {names[j]} {matrix[i, j]:.3f}" for i, j in pairs[:_CORRELATIONS]]
    if listed:
        heading = "Largest correlations" if len(pairs) > _CORRELATIONS else "Correlation"
        yield f"{heading}: {'; '.join(listed)}."


def _quality(fit: Estimate) -> str:
    rss = f"RSS {fit.rss:.8g}, " * isinstance(fit.objective.loss, LeastSquares)
    values = len(fit.objective.loss.y)
    return f"On {values:,} values: {rss}negative log-likelihood {fit.nll:.8g}, AIC {fit.aic:.2f}."


def _order_one(fit: Estimate) -> Iterator[str]:
    ordinary = fit.order_one
    if isinstance(ordinary, str):
        yield f"There is no fit at order 1: {ordinary}."
    elif ordinary is not None:
        gain = ordinary.aic - fit.aic
        verdict = "the data do not favour a free order over order 1"
        if gain > _CLEAR:
            verdict = "the data favour the free order, within this model"
        elif ordinary.nll < fit.nll - _CLEAR / 2:
            verdict = "order 1 fits better, so widen the order's bounds or use more starts"
        if not ordinary.converged:
            verdict = "that fit has not converged, so the difference says nothing"
        yield f"At order 1 the AIC is {ordinary.aic:.2f}, a difference of {gain:+.2f}: {verdict}."


def _starts(fit: Estimate) -> str:
    if fit.starts == 1:
        return "One start was tried, so there may be a better optimum."
    advice = " More starts may find a better one." * (fit.starts_at_best == 1)
    return f"{fit.starts_at_best} of {fit.starts} starts reached the best value.{advice}"
