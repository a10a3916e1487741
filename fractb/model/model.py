"""The Model class: a system D^a y = f(t, y) with its numbers."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from types import MappingProxyType
from typing import Any

from fractb import checks, limits
from fractb.errors import ModelError, located, shown
from fractb.model import constants
from fractb.model.constants import Constant
from fractb.model.language import names
from fractb.model.language.parser import Scope, names_in
from fractb.model.system import (
    Flow,
    System,
    build_scope,
    equations_of,
    lower_equations,
    lower_flows,
    read_flows,
)
from fractb.report.plots import Labels
from fractb.report.tables import Report, Table


class Model:
    """A system of Caputo equations D^{a_i} y_i = f_i(t, y). Models are immutable and pickle.

    Args:
        equations: each state's right-hand side, as text or a SymPy expression in states,
            parameters, definitions and t. None if flows are given.
        initial: each state's value at t = 0. An order above 1 takes [y(0), y'(0), ...].
        parameters: numbers or constant expressions, by name. One that is written in terms of
            other parameters follows them, as a definition does.
        order: one number, a list in state order, or a mapping by state.
        definitions: named expressions that the equations and other definitions may use.
        t_end: the default end time.
        infected: the infected states, for R0 and equilibria.
        flows: in place of equations, a list of mappings with the keys from, to and rate.
        name, description: shown in summaries and plots.
        time_unit, units: for axis labels; units is one text or a mapping by state.

    Example:
        >>> Model({"S": "-beta*S*I", "I": "beta*S*I - gamma*I"}, {"S": 20, "I": 15},
        ...       {"beta": 0.01, "gamma": 0.02}, 0.5).states
        ('S', 'I')
    """

    states: tuple[str, ...]
    order: tuple[float, ...]
    t_end: float | None
    infected: tuple[str, ...]
    flows: tuple[Flow, ...]
    name: str
    description: str
    time_unit: str
    system: System
    _units: dict[str, str]
    _equations: dict[str, Any]
    _definitions: dict[str, Any]
    _tied: dict[str, Any]  # parameters that are written in terms of others
    _given_initial: dict[str, Any]
    _exact_parameters: dict[str, Constant]
    _exact_initial: dict[str, tuple[Constant, ...]]
    _exact_order: tuple[float | Fraction, ...]
    _parameters: dict[str, float]
    _initial: dict[str, tuple[float, ...]]

    def __init__(
        self,
        equations: Mapping[Any, Any] | None = None,
        initial: Mapping[Any, Any] | Sequence[Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        order: Any = 1,
        *,
        definitions: Mapping[Any, Any] | None = None,
        t_end: Any = None,
        infected: Iterable[str] | str | None = None,
        flows: Sequence[Any] | None = None,
        name: str = "model",
        description: str = "",
        time_unit: str = "",
        units: Mapping[str, str] | str = "",
    ) -> None:
        if (equations is None) == (flows is None):
            raise ModelError(f"a model needs equations or flows{', not both' * bool(flows)}")
        declared = names.declare_all(
            *(("equations", equations) if flows is None else ("initial", initial))
        )
        if not 0 < len(declared) <= limits.STATES:
            raise ModelError(
                f"a model needs from 1 to {limits.STATES:,} states, each with an initial value; "
                f"got {len(declared):,}"
            )
        states = tuple(declared)
        checked_flows = () if flows is None else read_flows(flows, states)
        self._set(
            states=states,
            flows=checked_flows,
            infected=_infected(infected, states),
            name=_text("name", name),
            description=_text("description", description),
            time_unit=_text("time_unit", time_unit),
            _units=_units(units, states),
            _equations=equations_of(states, checked_flows) if flows else declared,
            _definitions=names.declare_all("definitions", definitions),
        )
        self._lower(names.declare_all("parameters", parameters))
        self._start(self._by_state(initial))
        self._finish(constants.spread_orders(order, states), t_end)

    def replace(
        self,
        *,
        order: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        initial: Mapping[Any, Any] | Sequence[Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        t_end: Any = None,
        infected: Iterable[str] | str | None = None,
    ) -> "Model":
        """A new model with these changes. Mappings are merged into the model's own."""
        new = copy.copy(self)
        changed = {} if parameters is None else self.by_parameter(parameters)
        if definitions is not None:
            redefined = names.resolve_all("definition", definitions, self._definitions)
            new._set(_definitions=self._definitions | redefined)
        if definitions is not None or any(
            name in self._tied or constants.is_expression(value) for name, value in changed.items()
        ):
            new._lower(self._exact_parameters | self._tied | changed)
        elif changed:
            new._bind(self._exact_parameters | changed)
        if initial is not None or new.system is not self.system:
            new._start(self._given_initial | self._by_state(initial))
        if infected is not None:
            new._set(infected=_infected(infected, self.states))
        spread = constants.spread_orders(
            {} if order is None else order, self.states, self._exact_order
        )
        new._finish(spread, self.t_end if t_end is None else t_end)
        return new

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._parameters)

    @property
    def initial(self) -> Mapping[str, float | tuple[float, ...]]:
        """Each state's initial value, or a tuple where derivatives were given too."""
        return MappingProxyType({s: v[0] if len(v) == 1 else v for s, v in self._initial.items()})

    @property
    def equations(self) -> Mapping[str, Any]:
        return MappingProxyType(self._equations)

    @property
    def definitions(self) -> Mapping[str, Any]:
        return MappingProxyType(self._tied | self._definitions)

    @property
    def labels(self) -> Labels:
        units = tuple(self._units.get(state, "") for state in self.states)
        return Labels(self.name, self.states, units, self.time_unit)

    def scope(self) -> Scope:
        """A new scope, for reading further expressions in the model's names."""
        return build_scope(self.states, self._parameters, self.definitions)

    def orders(self, order: Any = None) -> tuple[float, ...]:
        """The checked orders of a run that passes order=, which may be None."""
        if order is None:
            return self.order
        spread = constants.spread_orders(order, self.states, self.order)
        orders = tuple(map(float, map(constants.checked_order, self.states, spread)))
        if max(orders) > 1:
            self.taylor(orders)
        return orders

    def taylor(self, orders: Sequence[float]) -> list[tuple[float, ...]]:
        """For each state, the initial value and the derivatives that its order uses."""
        rows = []
        for state, order in zip(self.states, orders, strict=True):
            constants.check_initial_count(state, order, self._initial[state])
            rows.append(self._initial[state][: math.ceil(order)])
        return rows

    def end_time(self, t_end: Any = None) -> float:
        """The checked end time of a run that passes t_end=, which may be None."""
        if t_end is not None:
            return _end_time(t_end)
        if self.t_end is None:
            raise ModelError("the model has no t_end, so give one (t_end=, or --t-end)")
        return self.t_end

    def by_parameter(self, table: Any) -> dict[str, Any]:
        """A mapping with its keys resolved to the model's parameters."""
        known = [*self._parameters, *self._tied]
        for name in table if isinstance(table, Mapping) else ():
            if name in self.states:
                raise ModelError(
                    f"{name} is a state, not a parameter; set it with initial= (--initial)"
                )
            if name in self._definitions:
                raise ModelError(
                    f"{name} is defined as {shown(self._definitions[name])}, not a parameter"
                )
        return names.resolve_all("parameter", table, known)

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def _by_state(self, initial: Any) -> dict[str, Any]:
        if checks.is_list(initial) and len(initial) == len(self.states):
            return dict(zip(self.states, initial, strict=True))
        with located("initial"):
            return {} if initial is None else names.resolve_all("state", initial, self.states)

    def _lower(self, parameters: dict[str, Any]) -> None:
        known, tied = {*parameters, *self._definitions}, {}
        for name, value in parameters.items():
            with located(f"parameter {name}"):
                if any(names.find(used, known) for used in names_in(value)):
                    tied[name] = value
        if both := sorted(tied.keys() & self._definitions.keys()):
            raise ModelError(f"{both[0]} is both a parameter and a definition")
        free = {name: value for name, value in parameters.items() if name not in tied}
        scope = build_scope(self.states, free, tied | self._definitions)
        if self.flows:
            system = lower_flows(scope, self.states, self.flows)
        else:
            system = lower_equations(scope, self._equations)
        self._set(system=system, _tied=tied)
        self._bind(free, scope)

    def _bind(self, parameters: dict[str, Any], scope: Scope | None = None) -> None:
        exact, values = {}, {}
        for name, value in parameters.items():
            with located(f"parameter {name}"):
                exact[name] = constants.constant(value, scope)
                values[name] = constants.to_float(exact[name])
        self._set(_exact_parameters=exact, _parameters=values)
        self.system.check_constants(self.states, values)

    def _start(self, initial: dict[str, Any]) -> None:
        exact, scope = {}, None
        for state in self.states:
            if state not in initial:
                raise ModelError(f"initial has no value for the state {state}")
            entries = tuple(initial[state]) if checks.is_list(initial[state]) else (initial[state],)
            with located(f"initial value of {state}"):
                if not 0 < len(entries) <= limits.ORDER:
                    raise ModelError(f"it needs 1 to {limits.ORDER} entries; got {len(entries)}")
                if scope is None and any(map(constants.is_expression, entries)):
                    scope = self.scope()
                exact[state] = tuple(constants.constant(entry, scope) for entry in entries)
            initial[state] = entries
        self._set(_given_initial=initial, _exact_initial=exact)

    def _finish(self, orders: Sequence[Any], t_end: Any) -> None:
        initial = {}
        for state, entries in self._exact_initial.items():
            with located(f"initial value of {state}"):
                initial[state] = tuple(constants.to_float(e, self._parameters) for e in entries)
        exact = tuple(map(constants.checked_order, self.states, orders))
        self._set(_initial=initial, _exact_order=exact, order=tuple(map(float, exact)))
        self._set(t_end=None if t_end is None else _end_time(t_end))
        self.taylor(self.order)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Model is immutable; use model.replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Model is immutable")

    def _identity(self) -> tuple[Any, ...]:
        """Everything that decides a solution, in plain types."""
        tape = self.system.tape
        numbers = tuple(sorted(self._parameters.items())), tuple(self._initial.values())
        return self.states, tape.nodes, tape.outputs, *numbers, self.order

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        mine, theirs = ((m._identity(), m.t_end, m.infected, m.flows) for m in (self, other))
        return mine == theirs

    def __hash__(self) -> int:
        return hash((self.states, self.order))

    def _report(self) -> Report:
        rows = [
            (state, order, ", ".join(f"{v:g}" for v in self._initial[state]), str(equation))
            for (state, equation), order in zip(self._equations.items(), self.order, strict=True)
        ]
        lines = [f"{name} = {text}" for name, text in self.definitions.items()]
        lines.append(", ".join(f"{name} = {value:g}" for name, value in self._parameters.items()))
        if self.t_end is not None:
            lines.append(f"t_end = {self.t_end:g} {self.time_unit}".rstrip())
        table = Table(("state", "order", "initial", "right-hand side"), rows)
        return Report(f"Model {self.name}", [self.description, table, *lines])

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def require_model(model: Any) -> Model:
    """The check of a public function's first argument."""
    if not isinstance(model, Model):
        raise ModelError(
            f"model must be a fractb.Model; got {shown(model)}. fractb.load reads a built-in "
            "name or a file, and fractb.solve_fde takes a Python function"
        )
    return model


def _end_time(t_end: Any) -> float:
    return checks.positive("t_end", constants.number("t_end", t_end))


def _text(what: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ModelError(f"{what} must be text in quotes; got {shown(value)}")
    return value.strip()


def _units(units: Any, states: Sequence[str]) -> dict[str, str]:
    with located("units"):
        if not isinstance(units, str):
            units = names.resolve_all("state", units, states)
            return {state: _text(state, unit) for state, unit in units.items()}
        return dict.fromkeys(states, units.strip())


def _infected(infected: Any, states: Sequence[str]) -> tuple[str, ...]:
    if infected is None:
        return ()
    if isinstance(infected, str):
        infected = infected.replace(",", " ").split()
    with located("infected"):
        if not isinstance(infected, Iterable):
            raise ModelError(f"expected a list of states; got {shown(infected)}")
        chosen = [names.resolve("state", name, states) for name in infected]
        if len(set(chosen)) < len(chosen):
            raise ModelError("a state is listed twice")
    return tuple(chosen)
