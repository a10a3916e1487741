"""The fractional integral in collocation: a step's own weights, and the history before it."""

import math

from fractb.checks import Array
from fractb.native.jit import helper, kernel
from fractb.native.linalg import LANES, add_rows, add_scaled, copy, fill
from fractb.solvers.collocation.stages import DEFECT, Rule, Stages, System, Tables


@helper
def local_weights(rule: Rule, stages: Stages, system: System, lanes: Array) -> None:
    """W_ij = I^a l_j (c_i), from ∫ (1-u)^(b-1) P_k(2u-1) du = (1/b) Π_{r<=k} (r-b)/(r+b)."""
    s, moments, powers = rule.size, lanes[0], lanes[1]
    for i in range(len(system.orders)):
        inner, weights, lower = stages.inner[i], stages.weights[i], stages.lower[i]
        b = system.orders[i] - system.depth[i]
        moments[0] = 1 / math.gamma(b + 1)
        for k in range(s):
            moments[k + 1] = moments[k] * (k + 1 - b) / (k + 1 + b)
            powers[k] = rule.nodes[k] ** b
        for j in range(DEFECT + 1):
            add_rows(inner[j], moments[: s + 1], rule.shifted[j], LANES)
            for k in range(s):
                inner[j, k] *= powers[k]
            copy(weights[j], inner[j])
        for j in range(DEFECT + 1):
            for _ in range(system.depth[i]):
                copy(moments, weights[j])
                fill(weights[j], 0.0)
                add_rows(weights[j], moments[:s], rule.once, LANES)
        # Crout's factor L of W = L U has the same stiff limit as W, up to a nilpotent part. Above
        # order 2 its pivots can vanish, and no solution is both stiff and stable there.
        for j in range(s if system.orders[i] <= 2 else 0):
            copy(lower[j], weights[j])
            for k in range(j):
                add_scaled(lower[j], -lower[j, k] / lower[k, k], lower[k])


@helper
def tabulate(rule: Rule, rates: Array, h: float, tables: Tables, lanes: Array) -> None:
    """Fill the tables for z = rates h.

    The moment of P_k is exp(-x) i_k(x) with x = z/2 and i_k the modified spherical Bessel function.
    Its recurrence is stable upwards for large x, and downwards otherwise.
    """
    s, moments, nodal = rule.size, lanes[0], lanes[1]
    for row in range(len(rates)):
        z = rates[row] * h
        tables.loss[row] = math.expm1(-z)
        moments[0] = -tables.loss[row] / z
        if z > 400:
            moments[1] = moments[0] * (1 - 2 / z)
            for k in range(1, s - 1):
                moments[k + 1] = moments[k - 1] - (4 * k + 2) / z * moments[k]
        else:
            ratio = 0.0
            for k in range(int(math.sqrt(s * s + 20 * z)) + 8, 0, -1):
                ratio = z / (4 * k + 2 + z * ratio)
                moments[min(k, s)] = ratio
            for k in range(1, s):
                moments[k] *= moments[k - 1]
        fill(nodal, 0.0)
        add_rows(nodal, moments[:s], rule.legendre, LANES)
        for j in range(LANES):
            tables.moments[j, row] = nodal[j]
            tables.decay[row, j] = math.exp(-z * rule.nodes[j]) if j < s else 0.0


@helper
def _integrate_chain(
    rule: Rule, chain: Array, h: float, values: Array, spare: Array, keep: bool
) -> None:
    """Apply an order's ordinary integrals to the values at the nodes, in place."""
    for level in range(len(chain) - 1, -1, -1):
        fill(spare, 0.0)
        add_rows(spare, values[: rule.size], rule.once, LANES)
        for j in range(rule.size):
            values[j] = chain[level] + h * spare[j]
        if keep:
            chain[level] = values[rule.size - 1]


@helper
def recall(
    rule: Rule, stages: Stages, system: System, decay: Array, modes: int, h: float, lanes: Array
) -> None:
    """Set `known` at the nodes of a step of length h, in the user's units."""
    for i in range(len(system.orders)):
        inner, sums = stages.known_inner[i], stages.sums[i, :modes]
        fill(inner, 0.0)
        add_rows(inner, sums, decay, LANES)
        bulk = abs(stages.constant[i])
        for k in range(modes):
            bulk += abs(sums[k])
        for j in range(rule.size):
            inner[j] += stages.constant[i]
        copy(stages.known[i], inner)
        if system.depth[i]:
            chain = stages.chain[i, : system.depth[i]]
            _integrate_chain(rule, chain, h, stages.known[i], lanes[0], h < 0)
            bulk = abs(chain[0]) + bulk * h ** float(system.depth[i])
        stages.bulk[i] = bulk


@helper
def absorb(
    rule: Rule,
    stages: Stages,
    system: System,
    tables: Tables,
    shift: int,
    first: int,
    last: int,
    h: float,
    lanes: Array,
) -> None:
    """Age the sums first:last by the step just taken, and add it. Sum k uses row k + shift."""
    gathered, width = lanes[0], tables.moments.shape[1]
    for i in range(len(system.orders)):
        sums, amplitudes = stages.sums[i], system.amplitudes[i]
        for start in range(first, last, LANES):
            fill(gathered, 0.0)
            add_rows(
                gathered, stages.previous[i, : rule.size], tables.moments[0, start + shift :], width
            )
            part, loss = sums[start:last], tables.loss[start + shift :]
            amplitude = amplitudes[start:]
            for k in range(min(LANES, len(part))):
                part[k] += loss[k] * part[k] + amplitude[k] * h * gathered[k]


@helper
def close_step(
    rule: Rule, stages: Stages, system: System, h: float, span: float, lanes: Array
) -> None:
    """Move the start of the step to its end, apart from the running sums."""
    s = rule.size
    for i in range(len(system.orders)):
        if system.depth[i]:
            inner = stages.known_inner[i]
            fill(lanes[0], 0.0)
            add_rows(lanes[0], stages.F[i, :s], stages.inner[i], LANES)
            add_scaled(inner, (h * span) ** (system.orders[i] - system.depth[i]), lanes[0, :s])
            _integrate_chain(
                rule, stages.chain[i, : system.depth[i]], h * span, inner, lanes[0], h > 0
            )
        mean = 0.0
        for j in range(s):
            mean += rule.legendre[0, j] * stages.F[i, j]
        stages.constant[i] += system.steady[i] * h * mean
        stages.y[i], stages.f[i] = stages.Y[i, s - 1], stages.F[i, s - 1]
        copy(stages.previous[i], stages.F[i])


@kernel()
def tabulate_lattice(rule: Rule, z: Array, lanes: Array) -> None:
    tabulate(rule, z, 1.0, rule.tables, lanes)
