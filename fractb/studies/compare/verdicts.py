"""Judge one method against a reference, by that method's own error estimate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from fractb.checks import Array
from fractb.errors import SolverError
from fractb.solvers.fixed.schemes import SCHEMES
from fractb.solvers.options import Stepper
from fractb.solvers.problem import ModelProblem

if TYPE_CHECKING:
    from fractb.series.accuracy.approximant import Approximant

AGREES, DISAGREES = "agrees", "DISAGREES"
RANGE_RTOL = 1e-3
_SCIPY_CALLS = 400_000
_STAND_INS = {"adams": "trapezoid", "gl": "gl-implicit"}


class Reference(NamedTuple):
    """An accurate solution on [0, end].

    Attributes:
        scale: each state's largest size, shaped (states, 1). Differences are relative to it.
        error: the reference's own error, on that scale.
    """

    name: str
    at: Callable[[Array], Array]
    end: float
    scale: Array
    error: float

    def distance(self, a: Array, b: Array) -> Array:
        """The largest scaled difference over the states, at each time."""
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(np.abs(a - b) / self.scale, nan=np.inf).max(axis=0))


@dataclass(frozen=True)
class Check:
    """One method's row in a comparison.

    Attributes:
        difference, estimate: the largest measured and estimated error on [0, until].
        verdict: AGREES, DISAGREES, or why there is none.
    """

    method: str
    verdict: str
    until: float | None = None
    difference: float | None = None
    estimate: float | None = None
    note: str = ""
    curve: Callable[[Array], Array] | None = field(default=None, repr=False)


def _scale(y: Array) -> Array:
    largest = np.abs(y).max(axis=1, keepdims=True)
    return np.where(largest > 0, largest, 1.0)


def collocation_reference(problem: ModelProblem, rtol: float = 1e-11) -> Reference:
    atol = 1e-3 * rtol * min(np.abs(problem.initial).max() or 1, 1)
    solution = Stepper.of(len(problem.orders), rtol=rtol, atol=atol)(problem)
    assert solution.error is not None
    scale = _scale(np.hstack([solution.y, solution(np.linspace(0, problem.end, 200))]))
    return Reference(
        "collocation", solution, problem.end, scale, float((solution.error / scale).max())
    )


def scipy_reference(problem: ModelProblem) -> Reference:
    """solve_ivp at order 1. It evaluates the equations by NumPy, so it shares no kernel."""
    model, edges = problem.model, [0.0, *problem.breakpoints(), problem.end]

    calls = count()

    def rhs(t: float, y: Array, low: float, high: float) -> Array:
        f = model.system.tape.evaluate(model.parameters, min(max(t, low), high), y)
        if not np.isfinite(f).all() or next(calls) > _SCIPY_CALLS:
            raise SolverError(f"solve_ivp cannot get past t = {t:.6g}")
        return f

    def integrate(rtol: float) -> Callable[[Array], Array]:
        y, pieces = problem.initial, []
        for start, end in pairwise(edges):
            piece = solve_ivp(
                rhs,
                (start, end),
                y,
                "LSODA",
                dense_output=True,
                args=(start * (1 + 1e-15), end * (1 - 1e-15)),
                rtol=rtol,
                atol=1e-3 * rtol * min(np.abs(problem.initial).max() or 1, 1),
                max_step=math.inf if problem.autonomous else problem.end / 200,
            )
            if not piece.success or not np.isfinite(piece.y).all():
                raise SolverError(f"solve_ivp stopped at t = {piece.t[-1]:.6g}")
            y = piece.y[:, -1]
            pieces.append(piece.sol)
        return lambda t: (
            np.array([pieces[np.searchsorted(edges[1:-1], time)](time) for time in t]).T
        )

    fine, t = integrate(1e-12), np.linspace(0, problem.end, 200)
    scale = _scale(fine(t))
    error = float((np.abs(fine(t) - integrate(1e-10)(t)) / scale).max())
    return Reference("solve_ivp", fine, problem.end, scale, error)


def _judged(difference: float, estimate: float, reference: Reference) -> str:
    if difference > 3 * (estimate + reference.error) + 1e-11:
        return DISAGREES
    return AGREES if estimate + reference.error < 0.1 else "too rough to tell"


def check_collocation(own: Reference, reference: Reference) -> Check:
    t = np.linspace(0, reference.end, 200)
    difference = float(reference.distance(own.at(t), reference.at(t)).max())
    verdict = _judged(difference, own.error, reference)
    return Check(own.name, verdict, reference.end, difference, own.error, curve=own.at)


def check_stepper(problem: ModelProblem, method: str, steps: int, reference: Reference) -> Check:
    """Halve the steps twice: the differences give the rate, and so the error of the finest run."""
    counts, t = (
        [steps, steps // 2, steps // 4],
        np.linspace(0, problem.end, min(steps // 4, 64) + 1),
    )
    if any(node.op in ("step", "sign") for node in problem.model.system.tape.nodes):
        counts += [int(steps * share) + 1 for share in (0.618, 0.707, 0.866)]
    try:
        runs = [Stepper.of(len(problem.orders), method, steps=n)(problem, t) for n in counts]
        usable = not any(run.warnings for run in runs)
    except SolverError as error:
        if error.solution is None:
            return Check(method, "cannot start", note=f"For {method}, {error}.")
        usable = False
    if not usable:
        note = f"{method} is unstable with {steps // 4:,} to {steps:,} steps"
        if method not in _STAND_INS:
            return Check(method, "unstable", note=f"{note}.")
        check = check_stepper(problem, _STAND_INS[method], steps, reference)
        return replace(check, note=f"{note}, so {check.method} stands in. {check.note}".strip())
    near, far = (float(reference.distance(runs[k].y, runs[k + 1].y).max()) for k in (0, 1))
    best_gain = 2 ** SCHEMES[method].order(min(problem.orders))
    gain = min(max(far / near, 1.05), best_gain) if near else best_gain
    estimate = max(near, far / best_gain) / (gain - 1)
    # The error from a jump depends on where in a step it falls, which halving can leave alike.
    estimate = max(
        [estimate, *(float(reference.distance(runs[0].y, run.y).max()) for run in runs[3:])]
    )
    difference = float(reference.distance(runs[0].y, reference.at(t)).max())
    verdict = _judged(difference, estimate, reference)
    return Check(method, verdict, problem.end, difference, estimate, curve=runs[0])


def check_series(name: str, series: "Approximant", reference: Reference) -> Check:
    """A series must be as good as it says, but only inside the range that it claims."""
    until = min(series.valid_until(RANGE_RTOL), reference.end)

    def curve(t: Array) -> Array:
        return series.with_error(t)[0]

    if until == 0:
        return Check(name, "too few terms", curve=curve)
    t = np.linspace(0, until, 60)
    values, errors = series.with_error(t)
    difference = float(reference.distance(values, reference.at(t)).max())
    estimate, note = float((errors / reference.scale).max()), ""
    if until < reference.end:
        t = np.geomspace(until / 4, reference.end, 200)
        truth = reference.at(t)
        allowed = RANGE_RTOL * np.maximum(np.abs(truth), 0.01 * reference.scale)
        parted = ~np.all(np.abs(curve(t) - truth) <= allowed, axis=0)
        measured = t[np.argmax(parted)] if parted.any() else reference.end
        note = (
            f"{name} agrees to {RANGE_RTOL:g} up to t = {measured:.3g} (its own estimate: "
            f"{until:.3g}), and is out of its range after that."
        )
    return Check(
        name, _judged(difference, estimate, reference), until, difference, estimate, note, curve
    )
