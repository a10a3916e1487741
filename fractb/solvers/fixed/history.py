"""The memory of a fixed-step scheme, in O(1) time and space per step.

For each state and each of the scheme's rules, the known part of step n is

    known_n = T(t_n) + g h^b (start_n f_0 + Σ_{0<j<n} w_{n-j} f_j).

Steps go in blocks of LANES. The values of f in a block and in the one before it are summed
directly. All older ones live on in one running sum per exponential of the weights. Each value
joins these sums a step late, so that the processor adds it while it waits on the next f.

Most of those exponentials are slow. Over a page of PAGE blocks they are interpolated in their
rate onto LANES stand-ins, so a block updates only those and the LANES fastest, and the slow sums
catch up when the page turns.

For an order above 1 the tables hold the ceil(b) - 1 times differenced weights, and running totals
undo the differences.
"""

from fractb.native.jit import helper, inlined
from fractb.native.lanes import LANES, Lanes
from fractb.native.record import Record
from fractb.native.views import Blocks, Grid, Integers, Numbers, Rows, window

PAGE = 8
FAST, STAND_INS, SLOW = range(3)  # the groups of LANES exponentials; the rest are slow too
LAG_0 = LANES  # its place in a table of direct weights; those before it are 0
LAGS = LAG_0 + 2 * LANES + 1  # the length of that table


class Decay(Record):
    """The exponentials, whatever the order."""

    loss: Rows  # (groups, LANES) exp(-rate lag) - 1 over a block, or a page if slow
    # A square of LANES rows for each group:
    gather: Rows  # from f by age to its sums; if slow, from the stand-ins' sums
    spread: Rows  # from its sums to the steps of the block after next; if slow, to the stand-ins


class History(Record):
    """A track is a state under one rule, numbered state × rules + rule."""

    rules: int
    decay: Decay
    table: Integers  # (tracks,) which tables below serve it; states of one order share them
    direct: Numbers  # (tables × LAGS,) g h^b w at each lag, but 0 up to lag 1
    far: Blocks  # (tables, groups, LANES) the weight of each exponential in g h^b w
    sums: Blocks  # (tracks, groups, LANES) up to the end of the block before this one
    fresh: Rows  # (states, LANES) the stand-ins' sums over this page alone, unweighted
    block: Rows  # (states, LANES) the f that joined in this block, the newest first
    pending: Rows  # (tracks, LANES) known_n so far, for this block
    latest: Numbers  # (states,) the f that has yet to join; 0 for f_0, which has its own weights
    w_1: Numbers  # (tracks,) g h^b w_1
    constant: Numbers  # (states,) the constant difference of T
    depth: Integers  # (states,) how many times the weights were differenced
    totals: Grid  # (tracks, the largest depth)


@inlined
def known(history: History, track: int, lane: int, latest: float) -> float:
    return history.pending[track, lane] + history.w_1[track] * latest


@inlined
def remember(history: History, i: int, rules: int, lane: int, f: float) -> None:
    """Take the f of the step at this lane, and add the one before it to the later steps."""
    joining, history.latest[i] = history.latest[i], f
    history.block[i, LANES - 1 - lane] = joining
    history.pending[i * rules] += joining * _weights(history, i * rules, 1 - lane)[0]
    if rules > 1:
        history.pending[i * rules + 1] += joining * _weights(history, i * rules + 1, 1 - lane)[0]


@inlined
def _weights(history: History, track: int, lag: int) -> Rows:
    """Row j holds the weights from the lag `lag + j` on."""
    return window(history.direct, history.table[track] * LAGS + LAG_0 + lag, 0, LANES)


@helper
def undo_differences(history: History, lane: int) -> None:
    """Add the running totals to the step at this lane, and advance them."""
    for track in range(len(history.totals)):
        i = track // history.rules
        value = history.pending[track, lane] + history.w_1[track] * history.latest[i]
        for level in range(history.depth[i]):
            history.pending[track, lane] += history.totals[track, level]
            value += history.totals[track, level]
            history.totals[track, level] = value


@helper
def close_block(history: History, blocks: int) -> None:
    """After this many blocks: sum the past for the next one, then gather the last into the sums."""
    decay, rules = history.decay, history.rules
    for track in range(len(history.pending)):
        sums = history.sums[track]
        far = sums[FAST] @ _square(decay.spread, FAST)
        history.pending[track] = far + sums[STAND_INS] @ _square(decay.spread, STAND_INS)
    for i in range(len(history.block)):
        for track in range(i * rules, (i + 1) * rules):
            near = history.block[i] @ _weights(history, track, 2)
            history.pending[track] += near + history.constant[i]
        for group in range(SLOW):
            gathered = history.block[i] @ _square(decay.gather, group)
            _age(history, i, group, gathered)
            if group == STAND_INS:
                history.fresh[i] += decay.loss[group] * history.fresh[i] + gathered
    if blocks % PAGE == 0:
        _turn_page(history)


@inlined
def _square(table: Rows, group: int) -> Rows:
    return window(table, group * LANES, 0, LANES)


@inlined
def _age(history: History, i: int, group: int, gathered: Lanes) -> None:
    """Let a group of one state's sums decay, and add what has been gathered since."""
    for track in range(i * history.rules, (i + 1) * history.rules):
        sums, far = history.sums[track], history.far[history.table[track]]
        sums[group] += history.decay.loss[group] * sums[group] + far[group] * gathered


@inlined
def _turn_page(history: History) -> None:
    """Bring the slow sums up to date, and start the stand-ins afresh from them."""
    decay = history.decay
    for group in range(SLOW, len(decay.loss)):
        for i in range(len(history.fresh)):
            _age(history, i, group, history.fresh[i] @ _square(decay.gather, group))
        for track in range(len(history.sums)):
            sums = history.sums[track]
            share = sums[group] @ _square(decay.spread, group)
            sums[STAND_INS] = share if group == SLOW else sums[STAND_INS] + share
    for i in range(len(history.fresh)):
        history.fresh[i] = 0.0
