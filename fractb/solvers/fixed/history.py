"""The memory of a fixed-step scheme, in O(1) time and space per step.

For each state and each of the scheme's rules, the known part of step n is

    known_n = T(t_n) + h^a (start_n f_0 + Σ_{0<j<n} w_{n-j} f_j).

Steps go in blocks of LANES. The NEAR values of f before a block and those inside it are summed
directly. All older ones live on in one running sum per exponential. For an order above 1 the
tables hold the ceil(a) - 1 times differenced weights, and running totals undo the differences.
"""

from typing import Any, NamedTuple

from numba import uintp

from fractb.checks import Array
from fractb.native.jit import helper, inlined
from fractb.native.linalg import LANES, add_row, add_rows, copy, fill

NEAR = 2 * LANES
LAGS = LANES + NEAR + LANES  # the length of a row of `near`


class History(NamedTuple):
    """Tables are indexed [kind, rule], where states of one order are of one kind."""

    kind: Any  # (states,)
    depth: Any  # (states,) how many times the weights were differenced
    near: Array  # (kinds, rules, LAGS) h^a w at each lag from 0, after LANES zeros
    near_start: Array  # (kinds, rules, NEAR) h^a start_n from n = 1
    far: Array  # (kinds, rules, modes) the weight of each exponential in h^a w
    far_start: Array  # ... and in h^a start
    loss: Array  # (modes,) exp(-rate LANES) - 1, exact even where the rate is tiny
    gather: Array  # (LANES, modes) decay from each step of a block to its last
    spread: Array  # (modes in use, LANES) decay from there to each step of the current block
    taylor: Array  # (states,) the constant difference of T
    totals: Array  # (states, rules, depth)
    first: Array  # (states,) f_0
    recent: Array  # (states (NEAR + LANES),) the latest f
    sums: Array  # (states, rules, modes)
    pending: Array  # (states rules LANES,) known_n so far, for the current block
    gathered: Array  # (modes,) scratch


@helper
def open_block(history: History, done: int) -> None:
    """Begin the block after step `done`: age the running sums, and sum the past for each lane."""
    gathered, loss = history.gathered, history.loss
    states, rules, modes = history.sums.shape
    for i in range(states):
        kind, latest = history.kind[i], history.recent[i * (NEAR + LANES) :]
        fill(gathered, 0.0)
        for k in range(0, modes, LANES):
            add_rows(gathered[k:], latest[:LANES], history.gather[0, k:], modes)
        for k in range(NEAR):
            latest[k] = latest[k + LANES]
        for rule in range(rules):
            sums, far = history.sums[i, rule], history.far[kind, rule]
            pending = history.pending[(i * rules + rule) * LANES :]
            for k in range(modes):
                sums[k] += loss[k] * sums[k] + far[k] * gathered[k]
            for lane in range(LANES):
                pending[lane] = 0.0
            if done < NEAR:
                for lane in range(LANES):
                    pending[lane] = history.near_start[kind, rule, done + lane] * history.first[i]
            elif done == NEAR:
                for k in range(modes):
                    sums[k] = history.far_start[kind, rule, k] * history.first[i]
            add_rows(pending, sums[: len(history.spread)], history.spread, LANES)
            add_rows(pending, latest[:NEAR], history.near[kind, rule, LANES + NEAR :], -1)


# The two functions below run at every step. They take the number of rules as a constant and use
# flat, unsigned indices, because address arithmetic would cost as much as the sums.


@inlined
def known(history: History, rules: int, i: int, rule: int, lane: int) -> float:
    """known_n for one state. Call it once per step: it advances the running totals."""
    value = history.taylor[i] + history.pending[uintp((i * rules + rule) * LANES + lane)]
    if history.totals.shape[2]:
        for level in range(history.depth[i]):
            value += history.totals[i, rule, level]
            history.totals[i, rule, level] = value
    return value


@inlined
def remember(history: History, rules: int, i: int, lane: int, f: float) -> None:
    """Add f_n to the later steps of its block."""
    history.recent[uintp(i * (NEAR + LANES) + NEAR + lane)] = f
    for rule in range(rules):
        row = (history.kind[i] * rules + rule) * LAGS + LANES - lane
        add_row(history.pending, (i * rules + rule) * LANES, f, history.near, row)


class Grid(NamedTuple):
    """The steps of a run, and where their values go."""

    start: float
    end: float
    steps: int
    wanted: Any  # the rising numbers of the steps to keep, then one too large; empty keeps all
    values: Array  # (kept, states)
    progress: Any  # steps done, rows of values filled, evaluations of f, evaluations of df/dy


@inlined
def time_of(grid: Grid, step: int) -> float:
    return (
        grid.end
        if step == grid.steps
        else grid.start + step * ((grid.end - grid.start) / grid.steps)
    )


@inlined
def record(grid: Grid, step: int, y: Array) -> None:
    row = grid.progress[1]
    grid.progress[0] = step
    if len(grid.wanted) == 0 or grid.wanted[row] == step:
        copy(grid.values[row], y)
        grid.progress[1] = row + 1
