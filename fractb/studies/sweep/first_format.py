"""Whether a checkpoint of format 1 belongs to a sweep.

That format describes a Caputo model with numeric orders, and keeps its initial values as numbers:
"N - 1" and 999 look alike in it, although they part when N is swept, and so do the orders 0.9 and
"alpha". So a few of the stored members are solved again.
"""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from fractb.checks import Array
from fractb.model import Model
from fractb.studies.sweep.members import Batch, Job

_SLACK = 10  # tolerances by which two right solutions may differ
_ROUND_OFF = 1e-9  # relative; the same for methods that have no tolerance


def description(model: Model) -> dict[str, Any]:
    """A model as format 1 records it."""
    return {
        "equations": [[state, str(text)] for state, text in model.equations.items()],
        "definitions": {name: str(text) for name, text in model.definitions.items()},
        "parameters": dict(model.parameters),
        "initial values": dict(model.initial),
        "order": model.order,
        "t_end": model.t_end,
    }


def unrecorded_changes(job: Job, batches: Iterable[Batch]) -> list[str]:
    """What differs from the stored sweep, although the description is the same."""
    model = job.grid.model
    if model.operator != "caputo":
        return ["operator"]
    if all(_solves_alike(job, member, y) for member, y in _probes(job, batches).items()):
        return []
    return ["results: there an initial value or an order follows the parameters differently"]


def _probes(job: Job, batches: Iterable[Batch]) -> dict[int, Array]:
    """The stored members with the least and the greatest value of each swept parameter.

    Members with a warning serve only where there is no other.
    """
    best: dict[tuple[str, int], tuple[tuple[bool, float], int, Array]] = {}
    for first, y, failed, doubtful in batches:
        members = [k for k in range(first, first + len(y)) if k not in failed]
        swept = job.grid.parameters(np.array(members)) if members else {}
        for (name, values), sign in product(swept.items(), (1, -1)):
            ranks = [(k in doubtful, sign * v) for k, v in zip(members, values, strict=True)]
            rank, member = min(zip(ranks, members, strict=True))
            if (name, sign) not in best or rank < best[name, sign][0]:
                best[name, sign] = rank, member, y[member - first]
    return {member: y for _, member, y in best.values()}


def _solves_alike(job: Job, member: int, stored: Array) -> bool:
    options, y = job.method.options, job.run(member, 1).y[0]
    rtol = max(_SLACK * options.get("rtol", 0), _ROUND_OFF)
    atol = _SLACK * np.reshape(options.get("atol", 0), (-1, 1))
    with np.errstate(invalid="ignore"):
        near = np.abs(y - stored) <= atol + rtol * np.abs(stored).max(axis=1, keepdims=True)
    return bool((near | ~np.isfinite(stored)).all())
