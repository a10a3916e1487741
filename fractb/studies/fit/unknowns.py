"""What a fit estimates: parameters, initial values and orders, each with its bounds."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

import fractb.checks as checks
import fractb.limits as limits
from fractb.checks import Array
from fractb.errors import ModelError, located, shown, suggestion
from fractb.model import Model
from fractb.model.constants import number
from fractb.model.language import names
from fractb.model.tape.nodes import Tape

Bounds: TypeAlias = tuple[float, float]

LOWEST_ORDER = 0.01  # an order must be positive, and solves grow slow below this


@dataclass(frozen=True)
class Unknown:
    """One estimated quantity.

    Attributes:
        name: as the user wrote it.
        target: the parameter's name, or the state of an initial value.
        derivative: 0 for y(0), 1 for y'(0).
        orders_of: the states whose order it is. A parameter may be an order too.
        guess: the model's value.
    """

    name: str
    kind: Literal["parameter", "initial", "order"]
    guess: float
    target: str = ""
    derivative: int = 0
    orders_of: tuple[str, ...] = ()
    low: float = 0.0
    high: float = math.inf

    @property
    def start(self) -> float:
        """The model's value, within the bounds. A positive quantity cannot grow from 0."""
        value = min(max(self.guess, self.low), self.high)
        return value if value or self.low < 0 else min(1.0, self.high / 10)

    @property
    def typical(self) -> float:
        """A size against which a change in it can be called small."""
        return abs(self.start) or min(1.0, self.high - self.low)


def entries_of(estimate: Any) -> dict[str, Any]:
    """The argument estimate, as a mapping from each name to its bounds or None."""
    if isinstance(estimate, str):
        estimate = [estimate]
    if not (isinstance(estimate, Mapping) or checks.is_list(estimate)) or not len(estimate):
        raise ModelError(
            'estimate must map names to bounds, as in {"beta": (0, 5)}, or list names; '
            f"got {shown(estimate)}"
        )
    checks.count("the number of estimates", len(estimate), limits.ESTIMATES)
    entries = {}
    for key in estimate:
        name = getattr(key, "name", key)
        if not isinstance(name, str) or name in entries:
            raise ModelError(f"estimate needs names, each once; got {shown(key)}")
        entries[name] = estimate[key] if isinstance(estimate, Mapping) else None
    return entries


def bounds_of(given: Any, default: Bounds) -> Bounds:
    """A pair of numbers. None or infinity is no bound on that side."""
    if given is None:
        return default
    if not checks.is_list(given) or len(given) != 2:
        raise ModelError(f"the bounds must be (low, high); got {shown(given)}")
    low, high = (
        side if end is None or (isinstance(end, float) and end == side) else number("a bound", end)
        for end, side in zip(given, (-math.inf, math.inf), strict=True)
    )
    if not low < high:
        raise ModelError(
            f"the low bound must be below the high one; got ({low:g}, {high:g}). To hold a value, "
            "set it in the model and leave it out of estimate"
        )
    return low, high


def unknowns_of(model: Model, entries: Mapping[str, Any]) -> tuple[Unknown, ...]:
    unknowns = []
    for name, given in entries.items():
        with located(f"estimate {shown(name)}"):
            unknowns.append(_bounded(model, _named(model, name), given))
    owners: dict[Any, str] = {}
    for unknown in unknowns:
        for quantity in unknown.orders_of or [(unknown.target, unknown.derivative)]:
            if owners.setdefault(quantity, unknown.name) != unknown.name:
                raise ModelError(
                    f"{owners[quantity]} and {unknown.name} set the same quantity; estimate one"
                )
    return tuple(unknowns)


def _named(model: Model, name: str) -> Unknown:
    text = names.normalise(re.sub("[’′]", "'", name).replace("″", "''")).strip()
    orders = dict(zip(model.states, model.order, strict=True))

    def sharing(order_name: str | None) -> tuple[str, ...]:
        pairs = zip(model.states, model.order_names, strict=True)
        return tuple(state for state, other in pairs if other and other == order_name)

    if parameter := names.find(text, model.parameters):
        guess = model.parameters[parameter]
        return Unknown(name, "parameter", guess, parameter, orders_of=sharing(parameter))
    if defined := names.find(text, model.definitions):
        formula = shown(model.definitions[defined])
        raise ModelError(f"{defined} is defined as {formula}; estimate the parameters in that")
    if state := names.find(text, model.states):
        raise ModelError(f'{state} is a state; for its initial value write "{state}(0)"')
    if text == "order":
        guess = (
            orders[model.states[0]]
            if len(set(model.order)) == 1
            else sum(model.order) / len(orders)
        )
        return Unknown(name, "order", guess, orders_of=model.states)
    if text.startswith("order_"):
        state = names.resolve("state", text.removeprefix("order_"), model.states)
        states = sharing(model.order_names[model.states.index(state)]) or (state,)
        return Unknown(name, "order", orders[state], orders_of=states)
    if match := re.fullmatch(r"(\w+) ?('*) ?\( ?0 ?\)", text):
        state, derivative = names.resolve("state", match[1], model.states), len(match[2])
        values = _entries(model.initial[state])
        if derivative >= len(values):
            raise ModelError(f"the model has no such entry in the initial value of {state}")
        return Unknown(name, "initial", values[derivative], state, derivative)
    known = [*model.parameters, "order", *(f"{state}(0)" for state in model.states)]
    raise ModelError(f"it is no parameter, order or initial value; {suggestion(text, known)}")


def _bounded(model: Model, unknown: Unknown, given: Any) -> Unknown:
    if not unknown.orders_of:
        if given is None and unknown.guess < 0:
            raise ModelError(f"its value {unknown.guess:g} is negative, so give it bounds")
        low, high = bounds_of(given, (0.0, math.inf))
        return replace(unknown, low=low, high=high)
    most = limits.ORDER if model.operator == "caputo" else 1
    allowed = min(most, *(len(_entries(model.initial[state])) for state in unknown.orders_of))
    low, high = bounds_of(given, (0.0, allowed))
    low, high = max(low, LOWEST_ORDER), allowed if math.isinf(high) else high
    if not low < high <= most:
        raise ModelError(
            f"the bounds of an order must lie between {LOWEST_ORDER} and {most} for this "
            f"operator; got {shown(given)}"
        )
    return replace(unknown, low=low, high=high)


def _entries(value: float | tuple[float, ...]) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,)


def with_slopes(model: Model, unknowns: Sequence[Unknown]) -> tuple[Model, list[str]]:
    """The model with 0 for each initial derivative that the orders' bounds need and it lacks.

    Also the states that were given one.
    """
    needed = {state: math.ceil(u.high) for u in unknowns for state in u.orders_of}
    padded = {
        state: [*given, *[0] * (needed[state] - len(given))]
        for state, given in model.source.initial.items()
        if len(given) < needed.get(state, 0)
    }
    return model.replace(initial=padded) if padded else model, list(padded)


def model_at(model: Model, unknowns: Sequence[Unknown], point: Sequence[float]) -> Model:
    """The model with these values. What it writes in terms of parameters follows them."""
    parameters: dict[str, float] = {}
    orders: dict[str, float] = {}
    initial: dict[str, list[Any]] = {}
    for unknown, value in zip(unknowns, point, strict=True):
        if unknown.kind == "parameter":
            parameters[unknown.target] = value
        elif unknown.kind == "order":
            orders |= dict.fromkeys(unknown.orders_of, value)
        else:
            entries = initial.setdefault(unknown.target, list(model.source.initial[unknown.target]))
            entries[unknown.derivative] = value
    if initial:
        model = model.replace(initial=initial)
    return model.at(orders or None, warn=False, parameters=parameters)


class Numbers(NamedTuple):
    """Several models' numbers, with a row for each."""

    orders: Array
    parameters: Array
    taylor: Array  # y(0), y'(0), ... shaped (models, states, entries)


def numbers_at(model: Model, unknowns: Sequence[Unknown], points: Array) -> Numbers:
    """What model_at would give for each point, unchecked, in a fraction of the time."""
    orders = np.tile(model.order, (len(points), 1))
    parameters = {name: np.full(len(points), value) for name, value in model.parameters.items()}
    initial: dict[str, list[Any]] = {s: list(row) for s, row in model.numbers.exact_initial.items()}
    for unknown, values in zip(unknowns, points.T, strict=True):
        if unknown.kind == "parameter":
            parameters[unknown.target] = values
        elif unknown.kind == "initial":
            initial[unknown.target][unknown.derivative] = values
        for i in map(model.states.index, unknown.orders_of):
            orders[:, i] = values
            if name := model.order_names[i]:
                parameters[name] = values
    taylor = np.zeros((*orders.shape, math.ceil(orders.max())))
    for i, row in enumerate(initial.values()):
        for k, entry in enumerate(row[: taylor.shape[2]]):
            is_formula = isinstance(entry, Tape)
            taylor[:, i, k] = (
                entry.evaluate(parameters, np.zeros(len(points))) if is_formula else entry
            )
    taylor[np.arange(taylor.shape[2]) >= orders[..., None]] = 0
    return Numbers(orders, np.reshape(list(parameters.values()), (-1, len(points))).T, taylor)
