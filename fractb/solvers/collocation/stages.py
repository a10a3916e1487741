"""The data of a collocation run.

On a step of length h from t_n, f is a polynomial through its values F at Radau nodes c, so

    Y = known + h^a W F,    F = f(t_n + c h, Y),

where `known` is the initial data plus the integral over all earlier steps. Two such solutions,
a coarse one and a fine one with more nodes, advance on the same mesh with their own histories.
Their difference estimates the global error. Arrays over nodes are LANES wide, padded with zeros.
Times are in units of the whole span, so no table depends on the problem.
"""

from typing import Any, NamedTuple

from fractb.checks import Array
from fractb.native.linalg import LANES

DEFECT = LANES  # the extra row of a weight table
DIRECTIONS = 24  # of the Krylov solver
LEVELS = 2390  # step lengths are lattice(-level), down to 1e-288


class Tables(NamedTuple):
    """What exponentials with z = rate h do over one step."""

    decay: Array  # (z, LANES) exp(-z c)
    moments: Array  # (LANES, z) the integral of exp(-z (1 - c)) times each Lagrange polynomial
    loss: Array  # (z,) exp(-z) - 1


class Rule(NamedTuple):
    """A set of nodes. Matrices are stored [from, to]."""

    size: int
    nodes: Array
    barycentric: Array
    at_start: Array  # values at the nodes -> the polynomial's value at c = 0
    legendre: Array  # (size, LANES) row k gives the coefficient of P_k
    shifted: Array  # (DEFECT + 1, size + 1, LANES) P_k coefficients of u -> l_j(c u)
    once: Array  # (size, LANES) W at order 1
    tables: Tables  # for z on the lattice


class Stages(NamedTuple):
    """One of the two solutions. For an order b + m, I^b is followed by m ordinary integrals."""

    weights: Array  # (states, DEFECT + 1, LANES) W; the last row integrates the node polynomial
    inner: Array  # ... and W for I^b alone
    lower: Array  # (states, LANES, LANES) a triangular stand-in for W
    sums: Array  # (states, modes) the history: one running sum per exponential
    constant: Array  # (states,) the sum for the rate 0, which starts as the m-th derivative
    chain: Array  # (states, m) the value and the lower derivatives
    y: Array  # (states,) at the start of the step
    f: Array
    known: Array  # (states, LANES)
    known_inner: Array
    Y: Array
    F: Array
    previous: Array  # F of the step before
    bulk: Array  # (states,) the size of the terms that sum to y, which sets its round-off
    damping: Array  # (states,) how far stiffness shrinks that round-off


class System(NamedTuple):
    """What the two solutions share."""

    rhs: Array
    exact: Array
    orders: Array
    depth: Any  # (states,) m
    rates: Array
    lengths: Array  # of the steps on the lattice
    amplitudes: Array  # (states, modes) the kernel's weights
    steady: Array  # (states,) its constant
    gain: Array  # (states,) h^a, in the user's units
    goal: Array  # (2, states) the global rtol and atol
    rtol: Array  # (states,) the local tolerance
    atol: Array
    cap: Array  # (states,) a loose relative tolerance that holds even below atol, or inf
    times: Array  # (LANES,) the nodes' times, rounded to floats
    slips: Array  # (LANES,) what the rounding took off, where that matters
    counts: Any  # evaluations of f and of df/dy, steps and rejections


class Work(NamedTuple):
    """Scratch."""

    slopes: Array  # (LANES, states, states) df/dy at each node
    factors: Array
    pivots: Any
    krylov: Array  # (DIRECTIONS + 1, 3, states, LANES)
    residual: Array  # (states, LANES)
    guide: Array  # (states, LANES) the coarse solution at the fine nodes
    scale: Array  # (states,) what a step's error may be
    tight: Array  # (states,) what the iteration's error may be
    column: Array  # (states,)
    lanes: Array  # (2, LANES + 1)
    tables: Tables  # for a step that is not on the lattice
