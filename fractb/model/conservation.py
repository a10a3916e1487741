"""Weighted totals c·y that a model's right-hand side leaves unchanged."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from fractb.checks import Array
from fractb.model.model import Model

_MOST_STATES = 500


def conserved_totals(model: Model, absent: Sequence[int] = ()) -> Array:
    """The rows c with c·f = 0 everywhere, in reduced echelon form, with these states held at 0.

    f is sampled, not read from the flows, so births that balance deaths count too.
    """
    n, rng = len(model.states), np.random.default_rng(0)
    free = np.setdiff1d(np.arange(n), absent)
    size = max(np.abs(np.hstack(list(model.initial.values()))).max(), 1e-6)
    y = np.zeros((n, 4 * n + 40))
    y[free] = size * 10 ** rng.uniform(-3, 1, (len(free), y.shape[1]))
    longest = max((delay.lag for delay in model.delays), default=0)
    t = rng.uniform(0, max(model.t_end or 10, 2 * longest), y.shape[1])
    plain = model.expanded
    others = size * rng.uniform(0, 1, (len(plain.states) - n + len(plain.delays), len(t)))
    hidden, past = np.split(others, [len(plain.states) - n])
    f = plain.system.tape.evaluate(model.parameters, t, np.vstack([y, hidden]), past)[free]
    f = f[:, np.isfinite(f).all(axis=0)]
    if not len(free) or f.shape[1] < len(free) + 5:
        return np.zeros((0, n))
    f /= np.abs(f).max(axis=0) + 1e-300
    scales = np.abs(f).max(axis=1)
    scales[scales == 0] = 1
    vectors, values, _ = np.linalg.svd(f / scales[:, None], full_matrices=False)
    null = echelon(vectors[:, values <= 1e-12 * max(values[0], 1)].T) / scales
    laws = np.zeros((len(null), n))
    for law, row in zip(laws, null, strict=True):
        law[free] = [float(simple_ratio(weight)) for weight in row / row[np.flatnonzero(row)[0]]]
    return laws


def simple_ratio(weight: float) -> Fraction:
    """The small fraction that a computed weight stands for, if there is one."""
    near = Fraction(weight).limit_denominator(10_000)
    return near if abs(near - weight) <= 1e-8 * abs(weight) else Fraction(weight)


def echelon(rows: Array) -> Array:
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done < len(rows) and np.abs(rows[done:, column]).max() > 1e-9:
            best = done + int(np.abs(rows[done:, column]).argmax())
            rows[[done, best]] = rows[[best, done]]
            pivot = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[done], done = pivot, done + 1
    return np.where(np.abs(rows) > 1e-9, rows, 0.0)


def total_text(states: Sequence[str], law: Array) -> str:
    terms = (
        ("" if law[i] == 1 else f"{law[i]:g}*") + states[i] for i in np.flatnonzero(law).tolist()
    )
    return " + ".join(terms).replace("+ -1*", "- ").replace("+ -", "- ")


def broken_totals(model: Model, orders: Sequence[float]) -> list[str]:
    """A note for each total that the equations conserve but these orders do not."""
    if len(set(orders)) == 1 or len(orders) > _MOST_STATES:
        return []
    return [
        f"Note: the flows conserve {total_text(model.states, law)}, but its states have unequal "
        "orders, so that total drifts. If it is to hold, give them one order."
        for law in conserved_totals(model)
        if len({orders[i] for i in np.flatnonzero(law).tolist()}) > 1
    ]
