"""Build the tables behind a fixed-step scheme's history."""

import math
from collections.abc import Sequence

import numpy as np

from fractb.calculus.exponentials import FORGOTTEN, LUMPED, RATES, kernel_weights
from fractb.checks import Array
from fractb.native.linalg import LANES, aligned
from fractb.solvers.fixed.history import NEAR, History
from fractb.solvers.fixed.rules import Rule, mean_growth
from fractb.solvers.problem import Problem


class Mixture:
    """The weights of rules up to a given lag, as sums of exponentials. The first rate is 0."""

    def __init__(self, lags: int) -> None:
        self.lags = lags
        count = max(int(np.searchsorted(RATES, FORGOTTEN * lags)), LUMPED)
        self.rates = np.append(1e-100, RATES[:count] / lags)  # 1e-100 spares the rules a 0/0

    def amplitudes(self, a: float, rules: Sequence[Rule]) -> Array:
        """Each exponential's share in the ceil(a) - 1 times differenced w and start.

        Shaped (rules, 2, rates).
        """
        depth = math.ceil(a) - 1
        weights = np.empty(len(self.rates))
        weights[0] = getattr(kernel_weights, "py_func", kernel_weights)(
            a - depth, RATES, weights[1:], 0, len(weights) - 1
        )
        weights *= self.lags ** (a - depth - 1) * mean_growth(self.rates) ** depth
        return weights * np.array([rule.response(a, self.rates) for rule in rules])

    def decay(self, lags: Array) -> Array:
        """exp(-rate lag), shaped (rates, lags)."""
        return np.exp(np.multiply.outer(-self.rates, lags))

    def sequences(self, a: float, rules: Sequence[Rule], amplitudes: Array, decay: Array) -> Array:
        """The differenced w and start at lags 1, 2, ..., shaped (rules, 2, lags)."""
        depth = math.ceil(a) - 1
        direct = np.array([[rule.direct(a, n) for n in range(1, depth + 3)] for rule in rules])
        for _ in range(depth):
            direct = np.diff(direct, axis=1, prepend=0.0)
        sequences = amplitudes @ decay
        sequences[..., : depth + 2] = direct.transpose(0, 2, 1)
        return np.asarray(sequences)


def build_history(problem: Problem, rules: Sequence[Rule], steps: int, first: Array) -> History:
    """The history before the first step, given f at the start."""
    h = (problem.end - problem.start) / steps
    kinds = {a: kind for kind, a in enumerate(dict.fromkeys(problem.orders))}
    depths = [len(row) - 1 for row in problem.taylor]
    mixture = Mixture(max(steps, NEAR + LANES))
    decay = mixture.decay(np.arange(NEAR + LANES + 1.0))
    # Faster exponentials are gone by lag NEAR. Integer orders need only the rate 0.
    used = int(np.searchsorted(mixture.rates, FORGOTTEN / (NEAR - max(depths))))
    used = 1 if all(a.is_integer() for a in kinds) else used
    modes = -(-used // LANES) * LANES

    def padded(table: Array) -> Array:
        result = np.zeros((*table.shape[:-1], modes))
        result[..., :used] = table[..., :used]
        return aligned(result)

    amplitudes = np.array([mixture.amplitudes(a, rules) for a in kinds])
    near = np.array(
        [mixture.sequences(a, rules, amplitudes[k], decay[:, 1:]) for a, k in kinds.items()]
    )
    scale = (h ** np.array(list(kinds)))[:, None, None, None]
    near, amplitudes = scale * near, scale * amplitudes
    differences = [_differences(row, h) for row in problem.taylor]
    totals = np.zeros((len(depths), len(rules), max(depths)))
    for i in np.flatnonzero(depths):
        totals[i, :, : depths[i]] = differences[i][-2::-1]
    return History(
        kind=np.array([kinds[a] for a in problem.orders]),
        depth=np.array(depths),
        near=np.concatenate(
            [np.zeros((len(kinds), len(rules), LANES + 1)), near[:, :, 0, :-1]], -1
        ),
        near_start=near[:, :, 1, :NEAR].copy(),
        far=padded(amplitudes[:, :, 0]),
        far_start=padded(amplitudes[:, :, 1]),
        loss=padded(np.expm1(-LANES * mixture.rates)),
        gather=padded(decay[:, LANES - 1 :: -1].T),
        spread=aligned(decay[:used, NEAR + 1 :]),
        taylor=np.array([row[-1] for row in differences]),
        totals=totals,
        first=first,
        recent=aligned(np.zeros(len(depths) * (NEAR + LANES))),
        sums=aligned(np.zeros((len(depths), len(rules), modes))),
        pending=aligned(np.zeros(len(depths) * len(rules) * LANES)),
        gathered=aligned(np.zeros(modes)),
    )


def _differences(derivatives: Sequence[float], h: float) -> Sequence[float]:
    """The backward differences at 0 of the Taylor polynomial, from the 0th up."""
    if len(derivatives) == 1:
        return derivatives
    return [
        sum(
            value
            * h**k
            / math.factorial(k)
            * sum((-1) ** j * math.comb(r, j) * (-j) ** k for j in range(r + 1))
            for k, value in enumerate(derivatives)
        )
        for r in range(len(derivatives))
    ]
