"""sweep: one model at many orders, parameter values and initial values."""

import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fractb.checks as checks
import fractb.limits as limits
from fractb.errors import ModelError, warn
from fractb.model import Model, require_model
from fractb.report.files import PathLike
from fractb.report.progress import progress as progress_bar
from fractb.studies.methods import read_method
from fractb.studies.runner import Runner
from fractb.studies.sweep.checkpoint import open_checkpoint
from fractb.studies.sweep.grid import Grid
from fractb.studies.sweep.members import Batch, Job
from fractb.studies.sweep.result import Sweep

_TIMES = 201
_FEWEST_BATCHES, _FIRST_MEMBERS = 64, 64  # these size a batch while the pace is unknown or slow
# Seconds. A shorter batch is mostly set-up; a longer one stalls the bar, and is lost in a kill.
_SHORTEST, _LONGEST = 5e-4, 0.2
_BATCH_NUMBERS = 2**16  # 512 kB, which stays in the processor's cache
_SHARE = 2 / 3  # of a worker's part of what is left; the rest evens out members of unequal cost
_CLOCK_TICK = 1e-6


def sweep(
    model: Model,
    t_end: Any = None,
    *,
    order: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    initial: Mapping[Any, Any] | None = None,
    t_eval: Any = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **solve_options: Any,
) -> Sweep:
    """Solve a model for every combination of the listed orders and values.

    Args:
        order: a list of orders or of order tuples (one axis), or a mapping from a state to a
            list (an axis each).
        parameters: a mapping from a name to a list (an axis each). Sweeping the parameter that
            an order names is sweeping that order.
        initial: a mapping from a state to a list of its initial values (an axis each).
        t_eval: the output times; by default 201 even ones.
        workers: threads; by default, every core.
        executor: any concurrent.futures.Executor, such as a Dask client's get_executor().
        checkpoint: a file in which finished batches are kept, and from which a rerun resumes.
        progress: show a bar; by default on a terminal, once the sweep has run for a while.
        solve_options: method and its options, as for solve; or method="hdm" with terms, digits
            and pade.

    Warns:
        AccuracyWarning: once if members failed (they hold NaN), and once if some are doubtful.

    Example:
        >>> sweep(Model({"y": "-y"}, {"y": 1}), 1, order=[0.5, 0.75, 1]).y.shape
        (3, 1, 201)
    """
    grid = Grid.of(require_model(model).replace(t_end=t_end), order, parameters, initial)
    if not grid.axes:
        raise ModelError(
            "there is nothing to sweep; give a list of orders, of a parameter's values, or of "
            "initial values"
        )
    end = grid.model.end_time()
    t = np.linspace(0, end, _TIMES) if t_eval is None else checks.output_times(t_eval, 0, end)
    limits.check_output(grid.size * len(model.states) * len(t), "use fewer members or output times")
    job = Job(grid, t, read_method(model, solve_options))
    result = Sweep.of(job, _solve_all(job, Runner.of(workers, executor), checkpoint, progress))
    for text in result.warnings:
        warn(text)
    return result


def _solve_all(
    job: Job, runner: Runner, checkpoint: PathLike | None, progress: bool | None
) -> Batch:
    """Every member as one batch: first those of the checkpoint, and then the rest."""
    members = job.grid.size
    whole = Batch(0, np.empty((members, len(job.grid.model.states), len(job.t))), {}, {})
    finished = np.zeros(members, dtype=bool)

    def keep(batch: Batch) -> None:
        span = slice(batch.first, batch.first + len(batch.y))
        whole.y[span], finished[span] = batch.y, True
        whole.failed.update(batch.failed)
        whole.doubtful.update(batch.doubtful)
        advance(len(batch.y))

    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            store = stack.enter_context(open_checkpoint(checkpoint, job))
        advance = stack.enter_context(progress_bar("sweep", members, progress))
        for batch in store.batches() if store else ():
            keep(batch)
        plan = _Plan(job, finished, runner.threads)
        for _, batch in stack.enter_context(closing(runner.as_finished(job.run, plan))):
            plan.solved += len(batch.y)
            if store:
                store.add(batch)
            keep(batch)
    return whole


class _Plan:
    """The first member and the length of each batch that is left to do.

    Batches grow as far as the pace so far allows, since each has a set-up. Towards the end they
    shrink, so that the workers finish together.
    """

    def __init__(self, job: Job, finished: NDArray[np.bool_], workers: int) -> None:
        edges = np.flatnonzero(np.diff(np.concatenate([[True], finished, [True]]))).tolist()
        self._gaps = list(zip(edges[::2], edges[1::2], strict=True))
        self._usual = min(len(finished) / _FEWEST_BATCHES, _FIRST_MEMBERS)
        if job.method.method == "hdm":  # slow, and Ctrl-C has to wait for the end of a batch
            self._usual = 1
        self._most = _BATCH_NUMBERS // (len(job.grid.model.states) * len(job.t))
        self._workers, self.solved = workers, 0

    def __iter__(self) -> Iterator[tuple[int, int]]:
        started, left = time.perf_counter(), sum(end - first for first, end in self._gaps)
        for first, end in self._gaps:
            while first < end:
                pace = self.solved / max(time.perf_counter() - started, _CLOCK_TICK)
                grown = max(self._usual, pace * _LONGEST)
                shrunk = max(self._usual / 2, pace * _SHORTEST, _SHARE * left / self._workers)
                count = max(1, int(min(grown, shrunk, self._most, end - first)))
                yield first, count
                first, left = first + count, left - count
