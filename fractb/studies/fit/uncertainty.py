"""Standard errors and correlations, and the estimates that the data cannot separate.

For least squares the covariance is (J^T J)^-1 RSS/(n - p). For counts it is the inverse of the
observed Hessian of the negative log-likelihood, or of J^T J where that is not positive definite.
An estimate's inflation is its standard error over the one that it would have with the others known.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fractb.checks import Array
from fractb.studies.fit.losses import NegativeBinomial, Poisson
from fractb.studies.fit.objective import Objective
from fractb.studies.fit.refine import RTOL, Expansion

_SINGULAR = 1e-6  # a singular value of J with unit columns that its own errors could explain
_INVOLVED = 1e-3  # the least part of an unknown in a direction of no change
_HOPELESS = 1e4  # an inflation at which only data without noise could separate it
_ENTANGLED = 10.0  # an inflation that matters if the estimate is also vague; correlation 0.995
_VAGUE = 0.5  # a relative standard error at which the 95% interval reaches 0
_BLANK = 10.0  # a relative standard error at which even the estimate's size is unknown


@dataclass(frozen=True)
class Uncertainty:
    """Over the unknowns, and then the negative binomial's size if there is one.

    Attributes:
        covariance: large but finite along a direction in which the predictions do not change.
        stderr: infinite for an unknown that has a part in such a direction.
        unidentifiable: which of them the data do not fix.
        seen: takes out of a gradient its part along those directions.
    """

    covariance: Array
    stderr: Array
    unidentifiable: NDArray[np.bool_]
    seen: Array

    @property
    def correlation(self) -> Array:
        spread = np.sqrt(np.diag(self.covariance))
        spread = np.where(spread > 0, spread, np.nan)
        return np.clip(self.covariance / spread / spread[:, None], -1, 1)

    def spread(self, gradients: Array) -> Array:
        """The standard errors of quantities with these gradients, shaped (unknowns, ...).

        They must be quantities that the data determine.
        """
        gradients = np.tensordot(self.seen, gradients, 1)
        covariance = self.covariance[: len(gradients), : len(gradients)]
        return np.sqrt(np.abs(np.einsum("i...,ij,j...->...", gradients, covariance, gradients)))


def is_determined(gradient: Array, best: Expansion) -> bool:
    """Whether a quantity stays put along each direction in which the predictions nearly do."""
    norms = np.linalg.norm(best.design, axis=1)
    if gradient[norms == 0].any() or not np.isfinite([*gradient, *norms]).all():
        return False
    if not gradient.any():
        return True
    scaled = gradient[norms > 0] / norms[norms > 0]
    axes, singular = _directions(best.design)
    return bool(
        np.linalg.norm(scaled @ axes[:, singular < 1 / _HOPELESS])
        <= _INVOLVED * np.linalg.norm(scaled)
    )


def _directions(design: Array) -> tuple[Array, Array]:
    """The singular directions and values of J with unit columns, less its columns of zeros."""
    norms = np.linalg.norm(design, axis=1)
    return np.linalg.svd(design[norms > 0] / norms[norms > 0, None], full_matrices=False)[:2]


def uncertainty_of(objective: Objective, best: Expansion) -> Uncertainty:
    count, values = best.design.shape
    if np.isfinite(best.design).all():
        inverse, inflation, seen = _inverse_of_normal_matrix(best.design)
    else:
        inverse, inflation = np.full((count, count), np.nan), np.full(count, np.nan)
        seen = np.eye(count)
    if isinstance(best.loss, Poisson):
        covariance = _covariance_of_counts(best, inverse, bool((inflation < _HOPELESS).all()))
    else:
        covariance = inverse * (best.cost + best.loss.floor(RTOL)) / (values - count)
    stderr = np.sqrt(np.diag(covariance))
    errors = stderr[:count]
    errors[np.isinf(inflation)] = math.inf
    size = np.abs(best.point)
    vague = (
        (inflation > _HOPELESS)
        | ((inflation > _ENTANGLED) & (errors > _VAGUE * size))
        | (errors > _BLANK * np.maximum(size, objective.typical))
        | (errors > objective.high - objective.low)
    )
    return Uncertainty(covariance, stderr, np.pad(vague, (0, len(stderr) - count)), seen)


def _inverse_of_normal_matrix(design: Array) -> tuple[Array, Array, Array]:
    """(J^T J)^-1, each unknown's inflation, and Uncertainty.seen."""
    norms = np.linalg.norm(design, axis=1)
    heard = norms > 0
    inverse, inflation = np.zeros((len(norms),) * 2), np.full(len(norms), math.inf)
    seen = np.eye(len(norms))
    if heard.any():
        axes, singular = _directions(design)
        spread = axes / np.maximum(singular, _SINGULAR)
        null = axes[:, singular < _SINGULAR]
        loose = np.linalg.norm(null, axis=1) > _INVOLVED
        spread[np.ix_(~loose, singular < _SINGULAR)] = 0  # it is the error of J, magnified
        null[~loose] = 0
        seen[np.ix_(heard, heard)] -= (null * norms[heard, None]) @ (null.T / norms[heard])
        inflation[heard] = np.where(loose, math.inf, np.linalg.norm(spread, axis=1))
        spread /= norms[heard, None]
        inverse[np.ix_(heard, heard)] = spread @ spread.T
    return inverse, inflation, seen


def _covariance_of_counts(best: Expansion, fallback: Array, regular: bool) -> Array:
    hessian = best.hessian
    if isinstance(best.loss, NegativeBinomial):
        mixed, twice = best.loss.size_derivatives(best.m)
        hessian, fallback = np.pad(hessian, (0, 1)), np.pad(fallback, (0, 1))
        hessian[-1, -1], fallback[-1, -1] = twice, 1 / twice if twice > 0 else math.nan
        if best.loss.size in best.loss.bounds:
            fallback[:-1, :-1] = _inverse(hessian[:-1, :-1], fallback[:-1, :-1], regular)
            return fallback
        hessian[-1, :-1] = hessian[:-1, -1] = best.jacobian @ mixed
    return _inverse(hessian, fallback, regular)


def _inverse(hessian: Array, fallback: Array, regular: bool) -> Array:
    if not (regular and np.isfinite(hessian).all() and (np.diag(hessian) > 0).all()):
        return fallback
    sizes = np.sqrt(np.diag(hessian))
    curvatures, axes = np.linalg.eigh(hessian / sizes / sizes[:, None])
    if (curvatures < _HOPELESS**-2).any():
        return fallback
    return (axes / curvatures) @ axes.T / sizes / sizes[:, None]
