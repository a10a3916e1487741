"""The Model class: a system D^a y = f(t, y) with its numbers."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from types import MappingProxyType
from typing import Any

import numpy as np

from fractb import checks, errors, limits
from fractb.checks import Array
from fractb.errors import ModelError, located, shown
from fractb.model import constants, memory, orders
from fractb.model.jump import initial_jump
from fractb.model.language import names
from fractb.model.language.parser import Scope, names_in
from fractb.model.memory import Case, Delay
from fractb.model.operators import Kernel, Operator
from fractb.model.system import (
    Flow,
    Memory,
    System,
    build_scope,
    equations_of,
    lower,
    memories,
    read_flows,
)
from fractb.model.tape.nodes import Constant, Tape
from fractb.model.tape.numbers import rational
from fractb.report.plots import Labels
from fractb.report.tables import Report, Table


class Model:
    """A system of equations D^{a_i} y_i = f_i(t, y). Models are immutable and pickle.

    Args:
        equations: each state's right-hand side, as text or a SymPy expression in states,
            parameters, definitions and t. None if flows are given.
        initial: each state's value at t = 0. An order above 1 takes [y(0), y'(0), ...].
        parameters: numbers or constant expressions, by name. One that is written in terms of
            other parameters follows them, as a definition does.
        order: one number, a list in state order, or a mapping by state. In place of a number,
            a parameter's name makes the order and that parameter one quantity.
        definitions: named expressions that the equations and other definitions may use.
        t_end: the default end time.
        infected: the infected states, for R0 and equilibria.
        flows: in place of equations, a list of mappings with the keys from, to and rate.
        name, description: shown in summaries and plots.
        time_unit, units: for axis labels; units is one text or a mapping by state.
        history: a delayed state for t < 0, as an expression in t; by default its initial value.
        operator: "caputo", "atangana-baleanu" or "caputo-fabrizio".
        normalization: for the last two, a number or an expression in the order a.
        jump: for those too. False subtracts the term that makes the solution jump at t = 0.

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
    order_names: tuple[str | None, ...]
    derivative: Operator
    kernel: Kernel
    _history: dict[str, Any]
    _pasts: tuple[Delay, ...] = ()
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
        history: Mapping[Any, Any] | None = None,
        operator: str = "caputo",
        normalization: Any = None,
        jump: bool = True,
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
            t_end=None if t_end is None else _end_time(t_end),
            infected=_infected(infected, states),
            name=_text("name", name),
            description=_text("description", description),
            time_unit=_text("time_unit", time_unit),
            _units=_units(units, states),
            _equations=equations_of(states, checked_flows) if flows else declared,
            _definitions=names.declare_all("definitions", definitions),
        )
        self._set(_history=self._by_state(history, "history"))
        self._lower(names.declare_all("parameters", parameters))
        self._start(self._by_state(initial))
        entries, _ = orders.assign(order, states, (), self._parameter_names())
        self._set(derivative=Operator.of(operator, normalization, jump, entries))
        self._finish(entries)

    def replace(
        self,
        *,
        order: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        initial: Mapping[Any, Any] | Sequence[Any] | None = None,
        definitions: Mapping[Any, Any] | None = None,
        t_end: Any = None,
        infected: Iterable[str] | str | None = None,
        history: Mapping[Any, Any] | None = None,
        operator: str | None = None,
        normalization: Any = None,
        jump: bool | None = None,
    ) -> "Model":
        """A new model with these changes. Mappings are merged into the model's own."""
        fields: dict[str, Any] = {}
        if definitions is not None:
            redefined = names.resolve_all("definition", definitions, self._definitions)
            fields["_definitions"] = self._definitions | redefined
        if history is not None:
            fields["_history"] = self._history | self._by_state(history, "history")
        relower = bool(fields)
        if t_end is not None:
            fields["t_end"] = _end_time(t_end)
        if infected is not None:
            fields["infected"] = _infected(infected, self.states)
        if any(given is not None for given in (operator, normalization, jump)):
            fields["derivative"] = self.derivative.replace(
                operator, normalization, jump, self.order_names
            )
        changed = {} if parameters is None else self.by_parameter(parameters)
        new = self._changed(order, changed, initial, relower, **fields)
        if order is not None and (text := self.left_behind(new.order, changed, new.order_names)):
            errors.warn(text)
        return new

    def at(
        self, order: Any, warn: bool = True, parameters: Mapping[str, float] | None = None
    ) -> "Model":
        """The model of a run that passes order=, which may be None, and these parameter values."""
        if order is None and not parameters:
            return self
        new = self._changed(order, parameters or {})
        if warn and (text := self.left_behind(new.order, parameters or (), new.order_names)):
            errors.warn(text)
        return new

    def _changed(
        self,
        order: Any,
        parameters: Mapping[str, Any],
        initial: Any = None,
        relower: bool = False,
        **fields: Any,
    ) -> "Model":
        """A copy with these fields set, and all that follows from the changes made anew."""
        new = self._copy()
        new._set(**fields)
        entries, by_order = self._assign(order)
        changed = orders.merge(parameters, by_order)
        if relower or any(
            name in self._tied or constants.is_expression(value) for name, value in changed.items()
        ):
            new._lower(self._exact_parameters | self._tied | changed)
        elif changed:
            new._bind(changed)
        if initial is not None or new.system is not self.system:
            new._start(self._given_initial | self._by_state(initial))
        new._finish(entries)
        return new

    def left_behind(
        self, order: Sequence[float], changed: Iterable[str] = (), linked: Iterable[Any] = ()
    ) -> str | None:
        """The warning, if one is due, for a run at these orders that changes these parameters."""
        followed = {*changed, *linked, *self.order_names}
        exponents = {n: self._parameters[n] for n in self.system.exponents if n not in followed}
        return orders.left_behind(exponents, self.order, order)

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
    def initial_parameters(self) -> frozenset[str]:
        """The parameters that the initial values follow."""
        entries = (entry for row in self._exact_initial.values() for entry in row)
        return frozenset(n for e in entries if isinstance(e, Tape) for n in e.parameters)

    @property
    def history(self) -> Mapping[str, Any]:
        return MappingProxyType(self._history)

    @property
    def operator(self) -> str:
        return self.derivative.name

    @property
    def normalization(self) -> Any:
        return self.derivative.given

    @property
    def jump(self) -> bool:
        return self.derivative.jump

    @property
    def labels(self) -> Labels:
        units = tuple(self._units.get(state, "") for state in self.states)
        return Labels(self.name, self.states, units, self.time_unit)

    def scope(self) -> Scope:
        """A new scope, for reading further expressions in the model's names."""
        return build_scope(self.states, self._parameters, self.definitions)

    def orders(self, order: Any = None) -> tuple[float, ...]:
        """The checked orders of a run that passes order=, which may be None."""
        return self.at(order, warn=False).order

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

    @property
    def delays(self) -> tuple[Delay, ...]:
        """What the "past" leaves of the expanded model stand for."""
        return self.expanded._pasts

    @property
    def expanded(self) -> "Model":
        """The plain system to solve, with hidden states after the model's own; see memory.py.

        It is for reading: change a model before it is expanded.
        """
        return self._expand(False) if self.system.terms or self.system.delays else self

    @property
    def first_interval(self) -> "Model":
        """The same with the history in place of each delayed state: true to the shortest delay."""
        return self._expand(True) if self.system.delays else self.expanded

    @property
    def at_rest(self) -> "Model":
        """The plain Caputo model with the same equilibria, for reading only."""
        if self.system.terms or self.system.all_delays:
            return self.with_system(memory.at_rest(self.system, self._parameters))
        return self.with_system(self.system)

    def with_system(self, system: System) -> "Model":
        """The same names and numbers with other right-hand sides and Caputo's derivative."""
        new = self._copy()
        caputo = Operator.of("caputo", None, True)
        new._set(system=system, derivative=caputo, kernel=caputo.kernel(self.states, self.order))
        return new

    @property
    def start(self) -> Array:
        """y(0+), which is the initial value but for an operator that makes the solution jump."""
        y0 = np.array([row[0] for row in self._initial.values()])
        system = self.first_interval.system if any(self.kernel.c) else self.system
        return initial_jump(system, self._parameters, y0, self.kernel.c, self.jump)

    @property
    def extras(self) -> list[str]:
        """What it has beyond D^a y = f(t, y) with Caputo's derivative, in words."""
        return [
            *["a delay"] * bool(self.delays),
            *["several derivatives"] * bool(self.system.terms),
            *[f"the {self.derivative.title} operator"] * any(self.kernel.c),
        ]

    def require_plain(self, what: str) -> None:
        if extras := self.extras:
            raise ModelError(f"{what} does not apply to a model with {' and '.join(extras)}")

    def quantity(self, expression: Any) -> Tape:
        """The tape of an expression in the model's names."""
        scope = self.scope()
        return scope.builder.tape([scope.read(expression)])

    def outputs(
        self,
        wanted: Sequence[str] | Tape,
        t: Any,
        y: Array,
        dense: Callable[[Array], Array] | None = None,
    ) -> Array:
        """States and definitions by name, or a tape's outputs, shaped (outputs, *y.shape[1:]).

        y has a row for each state, and for each hidden one if caputo(y, b) is wanted. Only a
        delayed state needs `dense`, which gives the states at an array of times.
        """
        if not isinstance(wanted, Tape):
            known, defined = [*self.states, *self.definitions], self.system.definitions
            at = [known.index(names.resolve("state or definition", n, known)) for n in wanted]
            n = len(self.states)
            tape = defined.select(defined.outputs[k - n] for k in at if k >= n)
            values = iter(self.outputs(tape, t, y, dense))
            return np.array([y[k] if k < n else next(values) for k in at])
        delays = memories("delay", wanted)
        memory.check_delays(delays, self.states, self._parameters)
        past = []
        if delays or memories("caputo", wanted):
            wanted, pasts = memory.rewrite(wanted, self.system, self._case(delays))
            if any(node.op == "state" and node.value >= len(y) for node in wanted.nodes):
                raise ModelError("this result does not keep caputo(y, b); take it from solve")
            if pasts and dense is None:
                raise ModelError("this result does not keep a delayed state; take it from solve")
            for delay in pasts:
                assert dense is not None
                then = np.maximum(np.asarray(t) - delay.value(self._parameters), 0.0)
                past.append(dense(then.ravel())[delay.state].reshape(then.shape))
        return wanted.evaluate(self._parameters, t, y, past)

    def _case(self, delays: Sequence[Memory]) -> Case:
        rows = zip(self._exact_initial.values(), self.order, strict=True)
        initial = [row[: math.ceil(a)] for row, a in rows]
        return Case.of(self.system, delays, self._parameters, initial)

    def _expand(self, first_interval: bool) -> "Model":
        system, pasts = memory.expand(self.system, self._case(self.system.delays), first_interval)
        hidden = {}
        for term in self.system.terms:
            b = term.value(self._parameters)
            name = f"caputo({self.states[term.state]}, {b:.15g})"
            while name in hidden:  # two parameters may have one value
                name += "'"
            hidden[name] = rational(self._exact_order[term.state]) - rational(b)
        zeros = {name: (0.0,) * math.ceil(float(a)) for name, a in hidden.items()}
        new, states = self._copy(), (*self.states, *hidden)
        order = (*self.order, *map(float, hidden.values()))
        new._set(
            system=system,
            states=states,
            order=order,
            order_names=self.order_names + (None,) * len(hidden),
            kernel=self.derivative.kernel(states, order),
            flows=(),
            _exact_order=(*self._exact_order, *hidden.values()),
            _initial=self._initial | zeros,
            _exact_initial=self._exact_initial | zeros,
            _pasts=tuple(Delay(delay.state, delay.value(self._parameters)) for delay in pasts),
        )
        return new

    def by_parameter(self, table: Any) -> dict[str, Any]:
        """A mapping with its keys resolved to the model's parameters."""
        for name in table if isinstance(table, Mapping) else ():
            if name in self.states:
                raise ModelError(
                    f"{name} is a state, not a parameter; set it with initial= (--initial)"
                )
            if name in self._definitions:
                raise ModelError(
                    f"{name} is defined as {shown(self._definitions[name])}, not a parameter"
                )
        return names.resolve_all("parameter", table, self._parameter_names())

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def _copy(self) -> "Model":
        new = object.__new__(type(self))
        new._set(**self.__dict__)
        return new

    def _parameter_names(self) -> dict[str, Any]:
        return self._parameters | self._tied

    def _by_state(self, values: Any, what: str = "initial") -> dict[str, Any]:
        if checks.is_list(values) and len(values) == len(self.states):
            return dict(zip(self.states, values, strict=True))
        with located(what):
            return {} if values is None else names.resolve_all("state", values, self._equations)

    def _order_entries(self) -> list[Any]:
        return [name or a for name, a in zip(self.order_names, self._exact_order, strict=True)]

    def _assign(self, order: Any) -> tuple[list[Any], dict[str, float | Fraction]]:
        if order is None:
            return self._order_entries(), {}
        return orders.assign(order, self.states, self._order_entries(), self._parameter_names())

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
        system = lower(scope, self._equations, self.flows, tied | self._definitions, self._history)
        self._set(system=system, _tied=tied, _exact_parameters={}, _parameters={})
        self._bind(free, scope)

    def _bind(self, parameters: Mapping[str, Any], scope: Scope | None = None) -> None:
        exact, values = dict(self._exact_parameters), dict(self._parameters)
        for name, value in parameters.items():
            with located(f"parameter {name}"):
                exact[name] = constants.constant(value, scope)
                values[name] = constants.to_float(exact[name])
        self._set(_exact_parameters=exact, _parameters=values)
        self.system.check_constants(self.states, values)
        memory.check_delays(self.system.all_delays, self.states, values)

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

    def _finish(self, order: Sequence[Any]) -> None:
        linked = tuple(entry if isinstance(entry, str) else None for entry in order)
        for name in self._tied.keys() & linked:
            raise ModelError(f"{name} is an order, so it must be a number, not follow other names")
        initial = {}
        for state, entries in self._exact_initial.items():
            with located(f"initial value of {state}"):
                initial[state] = tuple(constants.to_float(e, self._parameters) for e in entries)
        numbers = (self._exact_parameters[a] if isinstance(a, str) else a for a in order)
        exact = tuple(map(constants.checked_order, self.states, numbers))
        self._set(_initial=initial, _exact_order=exact, order=tuple(map(float, exact)))
        self._set(order_names=linked, kernel=self.derivative.kernel(self.states, self.order))
        self.taylor(self.order)
        if self.system.terms and self.operator != "caputo":
            raise ModelError(
                f"caputo(y, b) cannot stand beside the {self.derivative.title} operator, whose "
                "solution jumps at t = 0; write the lower derivative as a state of its own"
            )
        memory.check_terms(self.system, self.states, self.order, self._parameters)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Model is immutable; use model.replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Model is immutable")

    def identity(self) -> dict[str, Any]:
        """All that decides a result, by part. How a formula is spelled is left out."""
        system, normalization = self.system, self.derivative.normalization
        rates = system.rates.fingerprints if system.rates else ()
        defined = zip(self.definitions, system.definitions.fingerprints, strict=True)
        return {
            "equations": list(zip(self.states, system.tape.fingerprints, strict=True)),
            "definitions": dict(defined),
            "parameters": self._parameters,
            "initial values": [
                [e.fingerprints if isinstance(e, Tape) and e.parameters else x for e, x in pairs]
                for pairs in map(zip, self._exact_initial.values(), self._initial.values())
            ],
            "history": {state: tape.fingerprints for state, tape in system.history.items()},
            "order": (self.order, self.order_names),
            "operator": (self.operator, normalization and normalization.fingerprints, self.jump),
            "t_end": self.t_end,
            "infected states": self.infected,
            "flows": [(*flow[:2], rate) for flow, rate in zip(self.flows, rates, strict=True)],
        }

    def __eq__(self, other: object) -> bool:
        return self.identity() == other.identity() if isinstance(other, Model) else NotImplemented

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
