"""sweep: one model at many orders and parameter values."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from fractb import checks, limits
from fractb.errors import warn
from fractb.model import Model, require_model
from fractb.report.files import PathLike
from fractb.studies.runner import Runner, progress_bar
from fractb.studies.sweep.checkpoint import open_checkpoint
from fractb.studies.sweep.grid import Sweep
from fractb.studies.sweep.members import Batch, Job, read_axes, read_method

_BATCH_NUMBERS = 2**18  # 2 MB


def sweep(
    model: Model,
    t_end: Any = None,
    *,
    order: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    t_eval: Any = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **solve_options: Any,
) -> Sweep:
    """Solve a model for every combination of the listed orders and parameter values.

    Args:
        order: a list of orders or of order tuples (one axis), or a mapping from a state to a
            list (an axis each).
        parameters: a mapping from a name to a list (an axis each).
        t_eval: the output times; by default 201 even ones.
        workers: threads; by default, every core.
        executor: any concurrent.futures.Executor, such as a Dask client's get_executor().
        checkpoint: a file in which finished batches are kept, and from which a rerun resumes.
        progress: show a bar; by default, if standard error is a terminal.
        solve_options: method and its options, as for solve; or method="hdm" with terms, digits
            and pade.

    Warns:
        AccuracyWarning: once if members failed (they hold NaN), and once if some are doubtful.

    Example:
        >>> sweep(Model({"y": "-y"}, {"y": 1}), 1, order=[0.5, 0.75, 1]).y.shape
        (3, 1, 201)
    """
    model, axes = read_axes(require_model(model).replace(t_end=t_end), order, parameters)
    end = model.end_time()
    t = np.linspace(0, end, 201) if t_eval is None else checks.output_times(t_eval, 0, end)
    job = Job(model, axes, t, read_method(model, solve_options))
    checks.count("the number of members in the sweep", job.members, limits.SWEEP_MEMBERS)
    shape = len(model.states), len(t)
    limits.check_output(job.members * shape[0] * shape[1], "use fewer members or output times")
    runner = Runner.of(workers, executor)
    y, finished = np.empty((job.members, *shape)), np.zeros(job.members, dtype=bool)
    failed, doubtful = dict[int, str](), dict[int, str]()

    def keep(batch: Batch) -> None:
        members = slice(batch.first, batch.first + len(batch.y))
        y[members], finished[members] = batch.y, True
        failed.update(batch.failed)
        doubtful.update(batch.doubtful)
        advance(len(batch.y))

    with ExitStack() as stack:
        store = (
            None
            if checkpoint is None
            else stack.enter_context(open_checkpoint(checkpoint, job.identity()))
        )
        advance = stack.enter_context(progress_bar("sweep", job.members, progress))
        for batch in store.batches(shape) if store else ():
            keep(batch)
        size = max(min(job.members // 64, 64, _BATCH_NUMBERS // y[0].size), 1)
        results = runner.as_finished(job.run, _unfinished(finished, size))
        for _, batch in stack.enter_context(closing(results)):
            if store:
                store.add(batch)
            keep(batch)
    result = Sweep.of(job, y, failed, doubtful)
    for text in result.warnings:
        warn(text)
    return result


def _unfinished(finished: Any, size: int) -> list[tuple[int, int]]:
    """The first member and the length of each batch that is left to do."""
    edges = np.flatnonzero(np.diff(np.concatenate([[True], finished, [True]]))).tolist()
    gaps = zip(edges[::2], edges[1::2], strict=True)
    return [
        (first, min(size, end - first)) for start, end in gaps for first in range(start, end, size)
    ]
