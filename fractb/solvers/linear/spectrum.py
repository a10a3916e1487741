"""The extreme eigenvalues of diag(gain) df/dy, which limit an explicit step."""

import numpy as np
from numpy.typing import NDArray

from fractb.checks import Array
from fractb.solvers.evaluation import spectral_radii
from fractb.solvers.problem import Problem

__all__ = ["extreme_modes", "spectral_radii"]


def extreme_modes(
    problem: Problem, t: float, y: Array, gain: Array, count: int
) -> tuple[NDArray[np.complex128], Array]:
    """Up to `count` eigenvalues, largest modulus first, and shares[state, mode] that sum to 1."""
    matrix = np.nan_to_num(gain[:, None] * problem.slopes(t, y), posinf=0, neginf=0)
    values, vectors = np.linalg.eig(matrix)
    largest = np.argsort(-np.abs(values))[:count]
    shares = np.abs(vectors * np.linalg.pinv(vectors).T)[:, largest] + 1e-300
    return values[largest].astype(complex), shares / shares.sum(axis=0)
