"""The memory of a fixed-step scheme, in O(1) time and space per step.

For each state and each of the scheme's rules, the known part of step n is

    known_n = T(t_n) + h^a (start_n f_0 + Σ_{0<j<n} w_{n-j} f_j).

Steps go in blocks of LANES. The NEAR values of f before a block and those inside it are summed
directly. All older ones live on in one running sum per exponential. For an order above 1 the
tables hold the ceil(a) - 1 times differenced weights, and running totals undo the differences.
"""

from typing import Any, NamedTuple

from fractb.checks import Array
from fractb.native.jit import helper, inlined
from fractb.native.linalg import LANES, add_rows, copy, fill

NEAR = 2 * LANES


class History(NamedTuple):
    """Tables are indexed [kind, rule], where states of one order are of one kind."""

    kind: Any  # (states,)
    depth: Any  # (states,) how many times the weights were differenced
    near: Array  # (kinds, rules, 2 LANES + NEAR) h^a w at each lag, after LANES zeros
    near_start: Array  # (kinds, rules, NEAR) h^a start_n from n = 1
    far: Array  # (kinds, rules, modes) the weight of each exponential in h^a w
    far_start: Array  # ... and in h^a start
    loss: Array  # (modes,) exp(-rate LANES) - 1, exact even where the rate is tiny
    gather: Array  # (LANES, modes) decay from each step of a block to its last
    spread: Array  # (modes, LANES) decay from there to each step of the current block
    taylor: Array  # (states,) the constant difference of T
    totals: Array  # (states, rules, depth)
    first: Array  # (states,) f_0
    recent: Array  # (states, NEAR + LANES) the latest f
    sums: Array  # (states, rules, modes)
    pending: Array  # (states, rules, LANES) known_n so far, for the current block
    gathered: Array  # (modes,) scratch


@helper
def open_block(history: History, done: int) -> None:
    """Begin the block after step `done`: age the running sums, and sum the past for each lane."""
    recent, gathered, loss = history.recent, history.gathered, history.loss
    modes = len(loss)
    for i in range(len(recent)):
        kind, latest = history.kind[i], recent[i]
        fill(gathered, 0.0)
        for k in range(0, modes, LANES):
            add_rows(gathered[k:], latest[:LANES], history.gather[0, k:], modes)
        for k in range(NEAR):
            latest[k] = latest[k + LANES]
        for rule in range(history.pending.shape[1]):
            sums, far, pending = (
                history.sums[i, rule],
                history.far[kind, rule],
                history.pending[i, rule],
            )
            for k in range(modes):
                sums[k] += loss[k] * sums[k] + far[k] * gathered[k]
            fill(pending, 0.0)
            if done < NEAR:
                for lane in range(LANES):
                    pending[lane] = history.near_start[kind, rule, done + lane] * history.first[i]
            elif done == NEAR:
                for k in range(modes):
                    sums[k] = history.far_start[kind, rule, k] * history.first[i]
            add_rows(pending, sums, history.spread, LANES)
            add_rows(pending, latest[:NEAR], history.near[kind, rule, LANES + NEAR :], -1)


@inlined
def known(history: History, i: int, rule: int, lane: int) -> float:
    """known_n for one state. Call it once per step: it advances the running totals."""
    value = history.taylor[i] + history.pending[i, rule, lane]
    for level in range(history.depth[i]):
        value += history.totals[i, rule, level]
        history.totals[i, rule, level] = value
    return value


@inlined
def remember(history: History, i: int, lane: int, f: float) -> None:
    """Add f_n to the later steps of its block."""
    history.recent[i, NEAR + lane] = f
    newest = history.recent[i, NEAR + lane : NEAR + lane + 1]
    for rule in range(history.pending.shape[1]):
        add_rows(
            history.pending[i, rule], newest, history.near[history.kind[i], rule, LANES - lane :], 0
        )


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
