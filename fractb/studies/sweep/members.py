"""The members of a sweep, and the work on a batch of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fractb import checks, limits
from fractb.checks import Array
from fractb.errors import FractbError, ModelError, located, shown
from fractb.model import Model, constants
from fractb.model.language import names
from fractb.solvers.options import Stepper, method_name
from fractb.solvers.problem import ModelProblem


class Axis(NamedTuple):
    """kind is "order" (values shaped (k,) or (k, states)), "state order" or "parameter"."""

    name: str
    kind: str
    target: str
    values: Array


class Batch(NamedTuple):
    """The results of members first, first + 1, ...; reasons are keyed by member."""

    first: int
    y: Array
    failed: dict[int, str]
    doubtful: dict[int, str]


def _listed(what: str, values: Any) -> Any:
    if not 0 < len(values) <= limits.SWEEP_MEMBERS:
        raise ModelError(
            f"{what} needs from 1 to {limits.SWEEP_MEMBERS:,} values; got {len(values):,}"
        )
    return values.tolist() if isinstance(values, np.ndarray) and values.dtype == float else values


def read_axes(model: Model, order: Any, parameters: Any) -> tuple[Model, list[Axis]]:
    """The axes of a sweep. A single value in place of a list makes no axis and sets the model's."""
    axes, fixed_orders, fixed = [], {}, {}
    if isinstance(order, Mapping):
        with located("order"):
            by_state = names.resolve_all("state", order, model.states)
        for state, values in by_state.items():
            if not checks.is_list(values):
                fixed_orders[state] = values
                continue
            orders = [
                float(constants.checked_order(state, a))
                for a in _listed(f"order of {state}", values)
            ]
            model.orders({state: max(orders)})
            axes.append(Axis(f"order_{state}", "state order", state, np.array(orders)))
    elif checks.is_list(order):
        rows = np.array([model.orders(entry) for entry in _listed("order", order)])
        common = not any(checks.is_list(entry) or isinstance(entry, Mapping) for entry in order)
        axes.append(Axis("order", "order", "", rows[:, 0].copy() if common else rows))
    elif order is not None:
        fixed_orders = dict.fromkeys(model.states, order)
    for name, values in ({} if parameters is None else model.by_parameter(parameters)).items():
        if checks.is_list(values):
            numbers = [
                constants.number(f"parameter {name}", v)
                for v in _listed(f"parameter {name}", values)
            ]
            taken = name in ("state", *(axis.name for axis in axes))
            axes.append(Axis(name + "_parameter" * taken, "parameter", name, np.array(numbers)))
        else:
            fixed[name] = values
    if not axes:
        raise ModelError(
            "there is nothing to sweep; give a list of orders, or of a parameter's values"
        )
    return model.replace(order=fixed_orders, parameters=fixed), axes


@dataclass(frozen=True)
class SeriesMethod:
    """method="hdm" with checked options, in the place of a Stepper."""

    options: Mapping[str, Any]
    method: str = "hdm"


def read_method(model: Model, options: dict[str, Any]) -> Stepper | SeriesMethod:
    method = method_name(options.pop("method", "collocation"), also=("hdm",))
    series = {name: options.pop(name) for name in ("terms", "digits", "pade") if name in options}
    unused = [
        n for n, value in (options if method == "hdm" else series).items() if value is not None
    ]
    if unused:
        raise ModelError(f"method {method!r} does not take {shown(unused[0])[1:-1]}")
    if method != "hdm":
        return Stepper.of(len(model.states), method, **options)
    terms, digits = series.get("terms"), series.get("digits")
    return SeriesMethod(
        {
            "terms": checks.count("terms", 8 if terms is None else terms, limits.TERMS),
            "digits": None if digits is None else checks.count("digits", digits, limits.DIGITS),
            "pade": bool(series.get("pade")),
        }
    )


@dataclass(frozen=True)
class Job:
    """All that a worker needs. Members are numbered through the axes, the last fastest."""

    model: Model
    axes: list[Axis]
    t: Array
    method: Stepper | SeriesMethod

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def members(self) -> int:
        return math.prod(self.shape)

    def run(self, first: int, count: int) -> Batch:
        batch = Batch(first, np.full((count, len(self.model.states), len(self.t)), np.nan), {}, {})
        indices = np.transpose(np.unravel_index(np.arange(first, first + count), self.shape))
        for member, index in enumerate(indices.tolist(), first):
            try:
                batch.y[member - first], doubt = self._solve(*self._member(index))
            except (FractbError, ArithmeticError) as error:
                batch.failed[member] = str(error)
            else:
                batch.doubtful.update({member: doubt} if doubt else {})
        return batch

    def _member(self, index: list[int]) -> tuple[Model, tuple[float, ...]]:
        model, orders, parameters = self.model, list(self.model.order), {}
        for axis, position in zip(self.axes, index, strict=True):
            value = axis.values[position].tolist()
            if axis.kind == "parameter":
                parameters[axis.target] = value
            elif axis.kind == "state order":
                orders[model.states.index(axis.target)] = value
            else:
                orders = value if axis.values.ndim == 2 else [value] * len(orders)
        return model.replace(parameters=parameters) if parameters else model, tuple(orders)

    def _solve(self, model: Model, orders: tuple[float, ...]) -> tuple[Array, str | None]:
        if isinstance(self.method, Stepper):
            problem = ModelProblem(
                0.0, model.end_time(), orders, model.taylor(orders), model.labels, model
            )
            solution = self.method(problem, self.t)
            return solution.y, next(iter(solution.warnings), None)
        from fractb.series import hdm

        options = self.method.options
        series = hdm(model, options["terms"], order=orders, digits=options["digits"])
        form = series.pade() if options["pade"] else series
        values, errors = form.with_error(self.t)
        return values, form.doubt(self.t, values, errors)

    def identity(self) -> dict[str, Any]:
        """What decides the results, as the user wrote it, so that it is the same in any release."""
        model = self.model
        return {
            "equations": [[state, str(text)] for state, text in model.equations.items()],
            "definitions": {name: str(text) for name, text in model.definitions.items()},
            "parameters": dict(model.parameters),
            "initial values": dict(model.initial),
            "order": model.order,
            "t_end": model.t_end,
            "output times": self.t,
            "axes": [[axis.kind, axis.target, axis.values] for axis in self.axes],
            "method or options": {"name": self.method.method, **self.method.options},
        }
