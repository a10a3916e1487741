"""The Radau nodes of the two solutions, with every table that holds for all problems."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from fractb.checks import Array
from fractb.native.linalg import LANES
from fractb.solvers.collocation.memory import tabulate_lattice
from fractb.solvers.collocation.stages import DEFECT, LEVELS, Rule, Tables
from fractb.solvers.exponentials import RATES, SLOWEST, lattice

COARSE, FINE = 12, LANES
LENGTHS = lattice(-np.arange(float(LEVELS)))
ROWS = len(RATES) + 2 * LANES  # sums are updated LANES at a time, past the last one


def blank_tables() -> Tables:
    return Tables(np.empty((ROWS, LANES)), np.empty((LANES, ROWS)), np.empty(ROWS))


@cache
def radau_rules() -> tuple[Rule, Rule]:
    return _rule(COARSE), _rule(FINE)


def _rule(s: int) -> Rule:
    node_polynomial = np.zeros(s + 1)
    node_polynomial[-2:] = -1, 1  # P_s - P_{s-1}
    x = np.real(legendre.legroots(node_polynomial))  # complex-typed from NumPy 2.5 on
    slopes = legendre.legval(x, legendre.legder(node_polynomial))
    x -= legendre.legval(x, node_polynomial) / slopes
    x[-1] = 1
    nodes = (x + 1) / 2
    to_legendre = np.linalg.inv(legendre.legvander(x, s - 1))
    # The Lagrange polynomials, and last the node polynomial scaled to 1 at c = 0.
    basis = np.zeros((s + 1, DEFECT + 1))
    basis[:s, :s] = to_legendre
    basis[:, DEFECT] = node_polynomial / legendre.legval(-1, node_polynomial)
    gauss, weights = legendre.leggauss(s + 1)
    project = (np.arange(s + 1) + 0.5)[:, None] * legendre.legvander(gauss, s).T * weights
    shifted = np.stack(
        [project @ legendre.legvander(c * (gauss + 1) - 1, s) @ basis for c in nodes]
    )
    shifted = shifted.transpose(2, 1, 0)

    def padded(table: ArrayLike) -> Array:
        return np.ascontiguousarray(
            np.pad(table, [(0, 0)] * (np.ndim(table) - 1) + [(0, LANES - s)])
        )

    rule = Rule(
        size=s,
        nodes=padded(nodes),
        barycentric=padded(1 / np.prod(nodes[:, None] - nodes + np.eye(s), axis=1)),
        at_start=padded(legendre.legval(-1, to_legendre)),
        legendre=padded(to_legendre),
        shifted=padded(shifted),
        once=padded(shifted[:s, 0] * nodes),
        tables=blank_tables(),
    )
    # Row r holds z = RATES[k] LENGTHS[level] for r = k + LEVELS - level.
    tabulate_lattice(
        rule, lattice(SLOWEST - LEVELS + np.arange(float(ROWS))), np.zeros((2, LANES + 1))
    )
    return rule
