"""One pass of collocation over the span, at a given local tolerance."""

from typing import Any

import numpy as np

from fractb import limits
from fractb.checks import Array
from fractb.model.tape.switches import roundest
from fractb.native.frame import failure_of
from fractb.native.linalg import LANES
from fractb.native.pacing import Pacer
from fractb.solvers.collocation.dense import START, Mesh
from fractb.solvers.collocation.march import CLOCK, HUGE, march
from fractb.solvers.collocation.rules import LENGTHS, radau_rules
from fractb.solvers.collocation.stages import System
from fractb.solvers.collocation.workspace import Workspace
from fractb.solvers.evaluation import DONE, EPS, RAISED, STALLED
from fractb.solvers.exponentials import RATES
from fractb.solvers.problem import Problem

# A state that has kept its sign is followed to this relative accuracy even below atol: an
# infection that dips to 1e-30 can come back, and long stiff steps would damp it away unseen.
_RELATIVE_CAP = 1e-4
_STALLS = 30
_WATCHED_STEPS = 2000


class Run:
    """After go(), `failure` is None or says why the pass ended at time `reached`."""

    def __init__(
        self, problem: Problem, space: Workspace, goal: Array, tightening: float, longest: float
    ) -> None:
        self.problem = problem
        self.rules = radau_rules()
        self.functions = problem.rhs(), problem.jacobian()
        n, initial = len(problem.orders), problem.initial
        self.system = System(
            rhs=self.functions[0].frame,
            exact=self.functions[1].frame,
            orders=np.array(problem.orders),
            depth=np.array([len(row) - 1 for row in problem.taylor]),
            rates=RATES,
            lengths=LENGTHS,
            amplitudes=np.empty((n, len(RATES))),
            steady=np.empty(n),
            gain=np.empty(n),
            goal=goal,
            rtol=goal[0] * tightening,
            atol=goal[1] * tightening,
            cap=np.where(initial == 0, np.inf, _RELATIVE_CAP * tightening),
            times=np.empty(LANES),
            slips=np.empty(LANES),
            counts=np.zeros(4, dtype=np.int64),
        )
        self.pair, self.work = space.pair, space.work
        self.mesh = Mesh(np.empty((64, 3)), np.empty((64, n, LANES + 2)))
        self.clocks = np.zeros(1, dtype=CLOCK)
        self.clock = self.clocks[0]
        self.clock["span"] = problem.end - problem.start
        self.clock["longest"] = longest
        self.clock["fractional"] = not all(a.is_integer() for a in problem.orders)
        self.failure: str | None = None
        self.reached = problem.start

    @property
    def steps(self) -> int:
        return int(self.system.counts[2])

    @property
    def worst(self) -> float:
        """The largest estimated global error, over the tolerance."""
        return float(self.clock["worst"])

    def go(self, breakpoints: list[float]) -> None:
        """March from each breakpoint to the next. Jumps that are met are added to the list."""
        pacer = Pacer(20 * self.system.rhs.size + 3 * len(self.problem.orders) ** 3 + 4000)
        edges = [self.problem.end, *reversed(breakpoints)]
        stalls: list[float] = []
        watched = 0, self.reached
        self._restart(1e-2, edges)
        while edges and self.failure is None:
            status = march(*self._arguments(), pacer.next_chunk())
            if status == RAISED:
                raise failure_of(self.functions)
            if status == DONE:
                self.reached = edges.pop()
                self._restart(1e-2, edges)
                continue
            clock, before = self.clock, self.reached
            self.reached = min(float(clock["origin"] + clock["span"] * clock["offset"]), edges[-1])
            if status == STALLED:
                moved = self.reached - before > 1e-9 * abs(before) and clock["offset"] > 1e-9
                stalls = [*([] if moved else stalls), float(np.abs(self.pair[1].y).max())]
                self._unstall(stalls, edges, breakpoints)
            if self.steps >= watched[0] + _WATCHED_STEPS:
                if self.reached - watched[1] < 1e-6 * (self.reached - self.problem.start):
                    self.failure = self.failure or self._cause()
                watched = self.steps, self.reached

    def _arguments(self) -> tuple[Any, ...]:
        if self.steps == len(self.mesh.times):
            most = min(limits.ADAPTIVE_STEPS, limits.OUTPUT_NUMBERS // self.mesh.values[0].size)
            if self.steps >= most:
                self.failure = (
                    f"it has taken {most:,} steps, the limit; shorten the run or loosen rtol"
                )
            rows = min(2 * self.steps, max(most, self.steps))
            self.mesh = Mesh(*(np.resize(part, (rows, *part.shape[1:])) for part in self.mesh))
        return self.rules, self.pair, self.system, self.work, self.clocks, self.mesh

    def _restart(self, h: float, edges: list[float]) -> None:
        """Count time afresh from the point reached."""
        while edges and edges[-1] - self.reached <= 16 * EPS * abs(self.reached):
            if len(edges) == 1:
                self.reached = edges[0]
            edges.pop()
        if edges:
            clock = self.clock
            clock["origin"], clock["edge"], clock["h"] = self.reached, edges[-1], h
            clock["forced"] = not self.problem.autonomous
            clock["offset"] = clock["carry"] = clock["stiff"] = clock["laboured"] = 0

    def _unstall(self, stalls: list[float], edges: list[float], breakpoints: list[float]) -> None:
        """Steps have shrunk to the resolution of time: at a jump, or at the end of the solution."""
        h = float(self.clock["h"])
        if self.clock["offset"] > 0 and (jump := self._jump(edges[-1])) is not None:
            breakpoints[:] = sorted([*breakpoints, jump])
            edges.append(jump)
            self.clock["edge"], self.clock["h"] = jump, 1e-9 * self.clock["offset"]
            if jump - self.reached <= 16 * EPS * abs(jump):
                self.reached = jump
                self._restart(1e-2, edges)
        elif (
            len(stalls) > _STALLS
            or h < 2 * LENGTHS[-1]
            or stalls[-1] > min(HUGE, 1e3 * stalls[0] or HUGE)
        ):
            self.failure = self._cause()
        else:  # a jump in y may be crossed by steps that only a nearer origin can resolve
            self._restart(h, edges)
            self.clock["forced"] = False  # interpolating f between floats would bridge a pole

    def _jump(self, edge: float) -> float | None:
        """A time just ahead at which f jumps while y is held, found by bisection."""
        if self.problem.autonomous:
            return None
        y, reach = self.pair[1].y, 1e-11 * float(self.clock["span"] * self.clock["offset"])

        def f(t: float) -> Array:
            return self.functions[0](t, y, len(y))

        def gap(a: Array, b: Array) -> float:
            return float(np.max(np.abs(a - b) * self.system.gain / self.work.scale))

        low = self.reached - 8 * EPS * abs(self.reached)
        high = min(self.reached + max(reach, 64 * EPS * abs(low)), edge - 32 * EPS * abs(edge))
        with np.errstate(all="ignore"):
            before, after = f(low), f(high)
            while low < (middle := (low + high) / 2) < high:
                value = f(middle)
                low, high = (
                    (middle, high) if gap(value, before) < gap(value, after) else (low, middle)
                )
            level = gap(f(low), before) + gap(f(high), after) < 0.1 * gap(before, after)
        return roundest(low, high) if level and low < high else None

    def _cause(self) -> str:
        y, states = self.pair[1].y, self.problem.labels.states
        starts = self.mesh.times[: self.steps, :2].sum(axis=1)
        before = np.flatnonzero(starts < self.reached - 1e-4 * (self.reached - self.problem.start))
        earlier = np.abs(self.mesh.values[before[-1], :, START]).max() if before.size else np.inf
        if np.abs(y).max() > min(HUGE, 1.5 * earlier or HUGE):
            largest = int(np.abs(y).argmax())
            return (
                f"the solution blows up ({states[largest]} = {y[largest]:.3g}); "
                "end the run earlier, or check the equations"
            )
        if self.clock["left_domain"]:
            bad = np.flatnonzero(~np.isfinite([s.F for s in self.pair]).all(axis=(0, 2)))
            which = f" of {states[bad[0]]}" if bad.size else ""
            return (
                f"the right-hand side{which} leaves its domain and is not finite; look for a "
                "root or logarithm of a negative number, or a division by zero"
            )
        if not self.steps:
            return "no first step is short enough for so small an order or atol; use 'trapezoid'"
        return (
            "its steps shrink without end; the right-hand side is singular there, or switches "
            "back and forth (smooth a step of a state with tanh)"
        )
