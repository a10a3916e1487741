"""convergence: how each method's error falls with its resolution."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fractb import checks, limits
from fractb.checks import Array
from fractb.errors import ModelError, SolverError, located, shown, suggestion, warn
from fractb.model import Model, require_model
from fractb.model.language import names
from fractb.model.tape.nodes import ON_STATE
from fractb.report.text import orders_text
from fractb.solvers.fixed.schemes import SCHEMES
from fractb.solvers.options import Stepper, method_name
from fractb.solvers.problem import ModelProblem
from fractb.studies.compare.verdicts import collocation_reference
from fractb.studies.convergence.ladder import AT_FLOOR, UNSTABLE, Convergence, Ladder

NORMS = {
    "final": "the largest absolute error of any state at t_end",
    "max": "the largest absolute error of any state over the grid",
    "rms": "the root mean square over the grid of the largest absolute error of any state",
}
_DEFAULTS: dict[str, list[Any]] = {
    "steps": [2**k for k in range(8, 15)],
    "terms": [2, 4, 6, 8, 12, 16, 20],
    "rtol": [1e-2, 1e-4, 1e-6, 1e-8, 1e-10],
}


def convergence(
    model: Model,
    t_end: Any = None,
    *,
    order: Any = None,
    method: Any = "adams",
    steps: Any = None,
    terms: Any = None,
    rtol: Any = None,
    exact: Any = None,
    norm: str = "final",
) -> Convergence:
    """Measure the error of one or several methods at several resolutions.

    Args:
        method: a name or a list: the methods of solve, and "hdm".
        steps, terms, rtol: the settings for the fixed-step methods, "hdm" and "collocation".
        exact: the true solution, as a function of t shaped like a trajectory, or as a mapping
            from each state to an expression in t. By default, collocation at rtol 1e-12.
        norm: "final", the error at t_end; "max" or "rms", over the grid. Solutions behave like
            t^a at 0, so the last two fall more slowly, and the expected order allows for that.

    Example:
        >>> study = convergence(Model({"y": "-y"}, {"y": 1}), 1, order=0.5, method="gl")
        >>> round(study.observed_order, 2), study.expected_order
        (1.0, 1.0)
    """
    model = require_model(model).replace(order=order, t_end=t_end)
    problem = ModelProblem.of(model)
    if not isinstance(norm, str) or norm not in NORMS:
        raise ModelError(f"unknown norm {shown(norm)}; {suggestion(norm, NORMS)}")
    listed = method if checks.is_list(method) and len(method) else [method]
    methods = [method_name(name, also=("hdm",)) for name in listed]
    knobs = {name: {"hdm": "terms", "collocation": "rtol"}.get(name, "steps") for name in methods}
    settings = {}
    for knob, given in {"steps": steps, "terms": terms, "rtol": rtol}.items():
        if given is not None and knob not in knobs.values():
            raise ModelError(
                f"method {methods[0]!r} does not take {knob}; it takes {knobs[methods[0]]}"
            )
        settings[knob] = _settings(knob, _DEFAULTS[knob] if given is None else given)
    if norm != "final":
        limits.check_output(
            4 * int(settings["steps"].max()) * len(model.states), 'use norm="final"'
        )
    if exact is None:
        reference = collocation_reference(problem, 1e-12)
        truth, own_error = reference.at, reference.error * float(reference.scale.max())
        notes = [f"Reference: collocation, with an estimated error of {own_error:.1e}."]
    else:
        truth, own_error, notes = _exact(model, exact), 0.0, ["Reference: the exact solution."]
    floor = 5 * own_error + 1e-14 * float(np.abs(truth(np.linspace(0, problem.end, 50))).max())
    trial = _Trial(problem, truth, norm, floor, [f"Error: {NORMS[norm]}.", *notes])
    ladders = {name: trial.ladder(name, knob, settings[knob]) for name, knob in knobs.items()}
    title = f"{model.name}, {orders_text(model.order)}: convergence up to t = {problem.end:g}"
    return Convergence(title, ladders, norm, floor, trial.notes)


def _settings(knob: str, given: Any) -> Array:
    if not checks.is_list(given) or not 0 < len(given) <= 200:
        raise ModelError(
            f"{knob} must be a list of settings, such as {_DEFAULTS[knob][:3]}; got {shown(given)}"
        )
    most = limits.TERMS if knob == "terms" else limits.FIXED_STEPS
    values = [
        checks.positive(knob, v) if knob == "rtol" else checks.count(knob, v, most) for v in given
    ]
    if len(set(values)) < len(values):
        raise ModelError(f"{knob} lists a setting twice: {shown(values)}")
    return np.array(values)


def _exact(model: Model, exact: Any) -> Callable[[Array], Array]:
    if isinstance(exact, Mapping):
        with located("exact"):
            given, scope = names.resolve_all("state", exact, model.states), model.scope()
            if missing := [state for state in model.states if state not in given]:
                raise ModelError(f"it has no expression for {missing[0]}")
            tape = scope.builder.tape([scope.read(given[state]) for state in model.states])
            if any(bits & ON_STATE for bits in tape.depends):
                raise ModelError("its expressions may use t and parameters only")
        return _exact(model, lambda t: tape.evaluate(model.parameters, t))
    if not callable(exact):
        raise ModelError(f"exact must be a function of t or a mapping by state; got {shown(exact)}")

    def truth(t: Array) -> Array:
        try:
            values = exact(t)
        except TypeError:  # a function of one time only
            values = np.transpose([exact(time) for time in t])
        values = np.atleast_2d(checks.real_array("the result of exact", np.real_if_close(values)))
        if values.shape != (len(model.states), len(t)):
            raise ModelError(
                f"exact(t) must be shaped {(len(model.states), len(t))}; got {values.shape}"
            )
        return values

    return truth


@dataclass(frozen=True)
class _Trial:
    problem: ModelProblem
    truth: Callable[[Array], Array]
    norm: str
    floor: float
    notes: list[str]

    def ladder(self, method: str, knob: str, values: Array) -> Ladder:
        self.run(method, knob, values[0].item())  # so that compiling and loading are not timed
        errors, seconds, remarks = zip(
            *(self.run(method, knob, v) for v in values.tolist()), strict=True
        )
        ladder = Ladder(
            method,
            knob,
            values,
            np.array(errors),
            np.array(seconds),
            remarks,
            self.expected(method),
        )
        if UNSTABLE in remarks and ladder.usable.sum() < 2:
            self.notes.append(
                f"{method} is unstable at these steps; use more, or 'trapezoid' or 'gl-implicit'."
            )
            warn(self.notes[-1])
        if method == "hdm":
            from fractb.series import hdm

            if (radius := hdm(self.problem.model).radius) < self.problem.end:
                self.notes.append(
                    f"The series diverges past t = {radius:.3g}; choose a t_end below that."
                )
        return ladder

    def expected(self, method: str) -> float:
        if method not in SCHEMES:
            return math.nan
        lowest = min(self.problem.orders)
        final = SCHEMES[method].order(lowest)
        # In the first steps the error is the scheme's usual one, less a factor t^(a - 1).
        worst = final - max(1 - lowest, 0)
        return {"final": final, "max": worst, "rms": min(final, worst + 0.5)}[self.norm]

    def run(self, method: str, knob: str, value: Any) -> tuple[float, float, str]:
        """The error, the seconds and the remark of one run."""
        problem, remark = self.problem, ""
        t = np.array([problem.end]) if self.norm == "final" else np.linspace(0, problem.end, 201)
        started = time.perf_counter()
        if method == "hdm":
            from fractb.series import hdm

            y = hdm(problem.model, value).unchecked(t)
        else:
            stepper = Stepper.of(len(problem.orders), method, **{knob: value})
            try:
                solution = stepper(problem, None if knob == "steps" and len(t) > 1 else t)
            except SolverError:
                return math.nan, time.perf_counter() - started, UNSTABLE
            t, y, remark = (
                solution.t,
                solution.y,
                UNSTABLE * bool(knob == "steps" and solution.warnings),
            )
        seconds = time.perf_counter() - started
        with np.errstate(all="ignore"):
            errors = np.abs(y - self.truth(t)).max(axis=0)
            error = float(np.sqrt(np.mean(errors**2)) if self.norm == "rms" else errors.max())
        return error, seconds, remark or AT_FLOOR * (error <= self.floor)
