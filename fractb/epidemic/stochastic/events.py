"""A model's flows as random events, and the runs of the two stochastic kernels."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

import fractb.limits as limits
from fractb.checks import Array
from fractb.epidemic.stochastic.diffusion import diffuse
from fractb.epidemic.stochastic.gillespie import gillespie
from fractb.epidemic.stochastic.status import DONE, OUTSIDE, PAUSED
from fractb.errors import ModelError, SolverError, warn
from fractb.model import Model
from fractb.model.tape.switches import switch_times
from fractb.native.frame import STATE
from fractb.native.pacing import Pacer
from fractb.native.program import program_of

_MEAN_FIELD_ERROR = 1e-3


class Events:
    """Each flow moves one individual at its rate."""

    def __init__(self, model: Model) -> None:
        if model.system.rates is None:
            raise ModelError(
                "stochastic paths need a model written with flows, since equations do not say "
                "which changes happen together"
            )
        self.model, self.rates = model, model.system.rates
        index = {None: OUTSIDE} | {state: i for i, state in enumerate(model.states)}
        self.sources = np.array([index[flow.source] for flow in model.flows])
        self.targets = np.array([index[flow.target] for flow in model.flows])
        self.start = np.array([row[0] for row in model.taylor(model.order)])
        self._program = program_of(self.rates, len(self.start))
        self._breakpoints = cache(partial(switch_times, self.rates, model.parameters))

    def expected_events(self, t: Array) -> float:
        """A rough count for one path, from the rates at the start."""
        rates = self.rates.evaluate(self.model.parameters, 0.0, self.start)
        return float(np.abs(np.nan_to_num(rates, posinf=0, neginf=0)).sum() * t[-1])

    def gillespie(self, t: Array, work: float, paths: Array, rng: Any) -> int:
        """Fill a block of paths. `work` is that of all blocks. Returns the number of events."""
        rates = self._program.bind(self.model.parameters, work)
        rates.frame[STATE : STATE + len(self.start)] = self.start
        scratch = np.empty(len(self.sources))
        return self._run(gillespie, rates.frame, self.start, t, paths, scratch, rng)

    def diffuse(
        self,
        t: Array,
        steps: int,
        work: float,
        paths: Array,
        rng: Any,
        mean_from: Array | None = None,
    ) -> int:
        """The same by the SDE; or, from a given start, by its scheme without the noise."""
        rates = self._program.bind(self.model.parameters, work)
        start, noise = (self.start, 1.0) if mean_from is None else (mean_from, 0.0)
        scratch = np.empty(len(self.sources)), np.tile(start, (7, 1))
        stops = np.union1d(t, self._breakpoints(float(t[-1])))  # no step crosses a jump in t
        filled = np.empty((*paths.shape[:2], len(stops)))
        count = self._run(
            diffuse, rates.frame, start, stops, filled, *scratch, t[-1] / steps, noise, rng
        )
        paths[...] = filled[..., np.searchsorted(stops, t)]
        return count

    def _run(
        self,
        kernel: Callable[..., int],
        frame: Array,
        start: Array,
        t: Array,
        paths: Array,
        *rest: Any,
    ) -> int:
        at, clock = np.zeros(3, dtype=np.int64), np.zeros(1)
        advance = partial(
            kernel, frame, self.sources, self.targets, start, t, paths, at, clock, *rest
        )
        pacer = Pacer(frame.size + 10 * len(self.sources))
        while (status := advance(pacer.next_chunk())) == PAUSED:
            if at[2] > limits.PATH_EVENTS * (at[0] + 1):
                raise SolverError(
                    f"a path has had {limits.PATH_EVENTS:,} events by t = {clock[0]:.6g}, the "
                    "limit; for large or exploding populations use method 'sde'",
                    float(clock[0]),
                )
        if status != DONE:
            flow, rate = self.model.flows[status], frame[STATE + len(start) + status]
            raise SolverError(
                f"the rate of flow {status + 1} ({flow.rate}) is {rate:g} at t = {clock[0]:.6g}; "
                "a rate must be finite and not negative, so write a net flow as two flows",
                float(clock[0]),
            )
        return int(at[2])

    def enough_steps(self, t: Array) -> int:
        """Double the SDE's steps until its mean field has converged.

        A disturbed start is checked too, since noise stirs a model that starts at rest.
        """
        t, rng = (
            np.union1d(t[:: max(len(t) // 200, 1)], np.linspace(0, t[-1], 65)),
            np.random.default_rng(0),
        )

        def mean_field(steps: int) -> Array:
            paths = np.empty((2, len(self.start), len(t)))
            for k, start in enumerate([self.start, self.start + np.sqrt(self.start) + 1]):
                self.diffuse(t, steps, 4 * steps, paths[k : k + 1], rng, start)
            return paths

        steps = 1024 if self.rates.autonomous else 8192
        coarse = mean_field(steps // 2)
        while True:
            fine = mean_field(steps)
            scale = np.abs(fine) + 0.01 * np.abs(fine).max(axis=2, keepdims=True) + 1e-3
            change = float((np.abs(fine - coarse) / scale).max())
            if change <= _MEAN_FIELD_ERROR:
                return steps
            if steps >= 2**19:
                warn(f"with {steps:,} steps the SDE's drift is off by {change:.1e}; give more")
                return steps
            steps, coarse = 2 * steps, fine
