"""The axes of a sweep, and the model at each point of their grid."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fractb.checks as checks
import fractb.limits as limits
from fractb.checks import Array
from fractb.errors import ModelError, warn
from fractb.model import Model
from fractb.model.tape.nodes import Tape
from fractb.studies.sweep.axes import Axis, read_axes

Members = NDArray[np.intp]
# NumPy may round any other operation differently in an array than in a single number.
_ROUNDED_ALIKE = "add", "sub", "mul", "div", "neg"


class Numbers(NamedTuple):
    """Several members, with a row for each."""

    orders: Array
    parameters: Array
    initial: Array  # y(0), y'(0), ... shaped (members, states, entries)
    allowed: NDArray[np.bool_]  # False where Model would refuse the values


@dataclass(frozen=True)
class Grid:
    """A model's members, numbered through the axes with the last running fastest."""

    model: Model
    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, model: Model, order: Any, parameters: Any = None, initial: Any = None) -> "Grid":
        """From the arguments of sweep. One value in place of a list sets the model's own."""
        grid = cls(*read_axes(model, order, parameters, initial))
        checks.count("the number of members in the sweep", grid.size, limits.SWEEP_MEMBERS)
        followed = {*model.by_parameter(parameters or {}), *filter(None, grid.model.order_names)}
        for orders in grid._extremes():
            if text := model.left_behind(orders, followed):
                warn(text)
                break
        return grid

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def swept_parameters(self) -> set[str]:
        """The parameters that differ between members, with those that are swept orders."""
        linked = dict(zip(self.model.states, self.model.order_names, strict=True))
        swept: set[str | None] = set()
        for axis in self.axes:
            if axis.kind == "order":
                swept.update(linked.values())
            elif axis.kind != "initial":
                swept.add(axis.target if axis.kind == "parameter" else linked[axis.target])
        return set(filter(None, swept))

    @cached_property
    def common(self) -> Model:
        """The model whose equations all members share: a swept parameter follows no other."""
        model = self.model
        for axis in self.axes:
            if axis.kind == "parameter" and axis.target not in model.parameters:
                model = _untied(model, axis)
        return model

    def member(self, number: int) -> Model:
        """One member's model. Raises ModelError where its values are not allowed."""
        order: Any = {}
        parameters, starts = dict[str, float](), dict[str, float]()
        for axis, values in self._values(np.array([number])):
            value = values[0].tolist()
            if axis.kind == "order":
                order = value
            elif axis.kind == "state order":
                order[axis.target] = value
            else:
                (parameters if axis.kind == "parameter" else starts)[axis.target] = value
        model = self.common.at(order or None, warn=False, parameters=parameters)
        initial = {s: (y0, *model.source.initial[s][1:]) for s, y0 in starts.items()}
        return model.replace(initial=initial) if initial else model

    def orders(self, members: Members) -> Array:
        """Shaped (members, states)."""
        model = self.model
        orders = np.tile(model.order, (len(members), 1))
        for axis, values in self._values(members):
            if axis.kind == "order":
                orders[:] = values.reshape(len(members), -1)
            elif axis.kind == "state order":
                orders[:, model.states.index(axis.target)] = values
            elif axis.kind == "parameter":
                orders[:, [name == axis.target for name in model.order_names]] = values[:, None]
        return orders

    def parameters(self, members: Members) -> dict[str, Array]:
        """The swept parameters, each shaped (members,)."""
        if not self.swept_parameters:
            return {}
        values = dict(zip(self.model.order_names, self.orders(members).T, strict=True))
        values |= {a.target: column for a, column in self._values(members) if a.kind == "parameter"}
        return {name: values[name] for name in self.swept_parameters}

    def numbers(self, members: Members) -> Numbers:
        """What member() would give for each, without building their models."""
        model, swept = self.common, self.parameters(members)
        parameters = np.tile(list(model.parameters.values()), (len(members), 1))
        for column, name in enumerate(model.parameters):
            if name in swept:
                parameters[:, column] = swept[name]
        initial = self._initial(members, swept)
        allowed = np.asarray(np.isfinite(initial).all(axis=(1, 2)))
        if swept:
            allowed &= _defined(model.system.tape, {**model.parameters, **swept})
        return Numbers(self.orders(members), parameters, initial, allowed)

    def _initial(self, members: Members, swept: Mapping[str, Array]) -> Array:
        numbers = self.common.numbers
        widest = max(map(len, numbers.initial.values()))
        rows = [row + (0.0,) * (widest - len(row)) for row in numbers.initial.values()]
        initial = np.tile(rows, (len(members), 1, 1))
        for i, state in enumerate(self.model.states):
            for k, formula in enumerate(numbers.exact_initial[state]):
                if isinstance(formula, Tape) and swept.keys() & formula.parameters:
                    initial[:, i, k] = _each_value(formula, numbers.parameters, swept)
        for axis, values in self._values(members):
            if axis.kind == "initial":
                initial[:, self.model.states.index(axis.target), 0] = values
        return initial

    def _values(self, members: Members) -> Iterator[tuple[Axis, Array]]:
        positions = np.unravel_index(members, self.shape) if self.axes else ()
        return ((axis, axis.values[at]) for axis, at in zip(self.axes, positions, strict=True))

    def _extremes(self) -> list[list[float]]:
        """Each state's lowest order, and each state's highest."""
        strides = [math.prod(self.shape[k + 1 :]) for k in range(len(self.axes))]
        edges = (stride * np.arange(n) for stride, n in zip(strides, self.shape, strict=True))
        orders = self.orders(np.concatenate([np.zeros(1, np.intp), *edges]))
        return [orders.min(axis=0).tolist(), orders.max(axis=0).tolist()]


def _defined(tape: Tape, parameters: Mapping[str, float | Array]) -> NDArray[np.bool_]:
    """For which members each part that is free of t and y is finite, and no denominator is 0."""
    defined = np.array(True)
    for position, value in enumerate(tape.values(parameters)):
        if isinstance(value, np.ndarray) and value.ndim:
            nonzero = value != 0 if position in tape.divisors else True
            defined = defined & np.isfinite(value) & nonzero
    return defined


def _each_value(
    formula: Tape, parameters: Mapping[str, float], swept: Mapping[str, Array]
) -> Array | list[float]:
    """The very floats that each member's Model would get."""
    if all(node.op in _ROUNDED_ALIKE for node in formula.nodes if node.args):
        return np.asarray(formula.values({**parameters, **swept})[formula.outputs[0]])
    members = zip(*(column.tolist() for column in swept.values()), strict=True)
    return [
        formula.evaluate({**parameters, **dict(zip(swept, m, strict=True))})[0] for m in members
    ]


def _untied(model: Model, axis: Axis) -> Model:
    *others, last = axis.values.tolist()
    for value in others:
        try:
            return model.replace(parameters={axis.target: value})
        except ModelError:  # that member will fail alone
            continue
    return model.replace(parameters={axis.target: last})
