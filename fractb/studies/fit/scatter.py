"""Where the residuals are not the independent noise that the loss assumes, and intervals need."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, log_ndtr

from fractb.checks import Array
from fractb.errors import shown
from fractb.studies.fit.doubt import Doubt
from fractb.studies.fit.estimate import Estimate
from fractb.studies.fit.losses import LeastSquares, Log, Poisson

Indices: TypeAlias = NDArray[np.intp]

FEWEST = 6  # values in a column, for its pattern to mean anything
_AMPLE = 20  # values, for their variances to be more than a guess
_EXACT = 1e-6  # residuals this small beside the data are the solver's error or rounding
_CHANCE = 0.005  # of a warning about data that do follow the loss
_SIGNIFICANT = 2.5  # the same for a correlation, in its standard errors
# Each of the next three makes a 95% interval one of about 87%.
_CORRELATED = 0.25
_OVERDISPERSED = 1.6  # Pearson's statistic for each degree of freedom
_TOO_NARROW = 1.3  # a standard error, over the one reported
_FLOOR = 0.01  # the noise is taken to stop shrinking below this share of a column's largest value


def scatter_doubts(fit: Estimate) -> Iterator[Doubt]:
    best = fit.optimum.best
    columns = np.nonzero(fit.objective.observations.present)[0]
    noisy = False
    for k, name in enumerate(fit.objective.observations.observables):
        y, m = best.loss.y[columns == k], best.m[columns == k]
        if len(y) >= FEWEST and not np.allclose(m, y, 0, _EXACT * np.abs(y).max()):
            noisy = True
            yield from _dependence(fit, name, np.flatnonzero(columns == k))
    if type(best.loss) is Poisson:
        yield from _overdispersion(fit)
    elif noisy and isinstance(best.loss, LeastSquares) and not fit.unidentifiable:
        yield from _unequal_variances(fit, columns)


def _dependence(fit: Estimate, column: str, part: Indices) -> Iterator[Doubt]:
    loss, m = fit.optimum.best.loss, fit.optimum.best.m
    r = loss.residuals(m)[part]
    lag_one = float(r[1:] @ r[:-1] / (r @ r or 1))
    bar, y = _SIGNIFICANT / math.sqrt(len(r)), loss.y[part]
    rising = (np.diff(y) >= 0).all() and y[-1] > y[0]
    if rising and _is_running_total(fit, column, part):
        yield Doubt(
            f"column {shown(column)} looks like a sum of earlier counts. Its errors then add up "
            "from row to row, and the intervals are far too narrow; fit its differences, with "
            "increase()",
            UserWarning,
        )
    if lag_one > max(_CORRELATED, bar):
        yield Doubt(
            f"the residuals of column {shown(column)} are strongly autocorrelated "
            f"({lag_one:.2f} from row to row), so the intervals are too narrow, perhaps "
            f"{math.sqrt((1 + lag_one) / (1 - lag_one)):.2g} times, and differences in AIC too "
            "large. The model misses a pattern, or the column is smoothed or summed"
        )
    elif lag_one > max(_CORRELATED, bar - len(fit.objective.unknowns) / len(m)):
        yield Doubt(  # each estimate takes about 1/n off the correlation
            f"the residuals of column {shown(column)} correlate {lag_one:.2f} from row to row, "
            "so the intervals may be too narrow",
            None,
        )


def _is_running_total(fit: Estimate, column: str, part: Indices) -> bool:
    """Of a column that never falls: it counts, or independent errors would have made it fall."""
    loss, m = fit.optimum.best.loss, fit.optimum.best.m
    observable = fit.objective.observations.observables[column]
    whole = not (loss.y[part] % 1).any()
    if observable.increases or (whole and np.abs(loss.y - m)[part].max() < 1):
        return False
    if whole and observable.counts(fit.objective.model):
        return True
    noise = (1 if isinstance(loss, Poisson) else loss.residuals(m)[part].std()) / loss.slopes(m)[
        part
    ]
    rises = (np.diff(m[part]) + whole / 2) / np.hypot(noise[1:], noise[:-1])
    return bool(log_ndtr(rises).sum() < math.log(_CHANCE))


def _overdispersion(fit: Estimate) -> Iterator[Doubt]:
    best = fit.optimum.best
    loss, freedom = best.loss, len(best.m) - len(best.point)
    ratio = float(loss.w @ ((loss.y - best.m) ** 2 / np.where(best.m > 0, best.m, 1))) / freedom
    if ratio > max(_OVERDISPERSED, chdtri(freedom, _CHANCE) / freedom):
        yield Doubt(
            f"the counts scatter with {ratio:.3g} times a Poisson variance, so the intervals are "
            'too narrow; use loss="negative-binomial"',
            UserWarning,
        )


def _unequal_variances(fit: Estimate, columns: Indices) -> Iterator[Doubt]:
    """Try variances that differ by column and as a power of the fit, by their likelihood ratio.

    With variances V, the covariance is (J^T J)^-1 J^T V J (J^T J)^-1.
    """
    best = fit.optimum.best
    norms = np.linalg.norm(best.design, axis=1, keepdims=True)
    if not (norms.size and np.isfinite(norms).all() and norms.all()):
        return
    influence = np.linalg.pinv((best.design / norms).T)
    leverage = np.sum(influence * best.design / norms, axis=0)
    squares = best.loss.residuals(best.m) ** 2 / np.maximum(1 - leverage, _FLOOR)
    counts = np.bincount(columns)
    largest = np.nanmax(np.abs(fit.objective.observations.y), axis=1)
    size = np.abs(best.m) + _FLOOR * largest[columns]

    def variances(power: float) -> Array:
        shape = size**power
        return shape * (np.bincount(columns, squares / shape) / counts)[columns]

    powers = (0, -1, -2) if isinstance(best.loss, Log) else (0, 1, 2)
    with np.errstate(all="ignore"):
        likeliest = min(map(variances, powers), key=lambda v: np.log(v).sum())
        evidence = np.log(squares.mean() / likeliest).sum()
    ratios = np.sqrt(influence**2 @ likeliest / np.sum(influence**2, axis=1) / squares.mean())
    if evidence > chdtri(len(counts), _CHANCE) and ratios.max() > _TOO_NARROW:
        name = fit.objective.unknowns[int(ratios.argmax())].name
        yield Doubt(
            "the residuals are much larger in some values than in others, so the standard error "
            f"of {name} is about {ratios.max():.2g} times too small. Give weights of 1/variance, "
            "or use another loss: negative-binomial suits most counts",
            UserWarning if len(squares) >= _AMPLE else None,
        )
