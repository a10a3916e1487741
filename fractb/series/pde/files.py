"""A model file with the key space, which holds a PDE."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import fractb.checks as checks
from fractb.errors import ModelError, located, shown, warn
from fractb.model import files
from fractb.model.constants import constant, number, spread_orders
from fractb.model.language import names
from fractb.model.language.parser import names_in
from fractb.model.language.scope import FUNCTIONS
from fractb.model.operators import operator_name
from fractb.model.system import keyed
from fractb.model.tape.symbolic import exact
from fractb.series.pde.figures import Frame, interval
from fractb.series.pde.problem import Problem, read_problem

_SCENARIO_KEYS = ("description", "parameters", "definitions", "initial", "order", "t_end")
_KEYS = (*_SCENARIO_KEYS, "name", "space", "equations", "time_unit", "units", "operator")


def holds_pde(source: str) -> bool:
    path = files.locate(source)
    with located(source):
        return "space" in files.read(path)[0]


@dataclass(frozen=True)
class PdeFile:
    """The keys of a file, with any changes made."""

    fields: Mapping[str, Any]

    @classmethod
    def read(cls, source: str | os.PathLike[str], scenario: str | None) -> "PdeFile":
        path = files.locate(source)
        with located(os.fspath(source)):
            fields, scenarios = files.read(path)
            if unused := [key for key in fields if key not in _KEYS]:
                raise ModelError(f"a PDE has no {unused[0]}; its keys are {', '.join(_KEYS)}")
            for table in ("equations", "initial"):
                if not isinstance(fields.get(table), Mapping):
                    raise ModelError(f"it has no [{table}] table")
            base = cls({"name": path.stem, "order": 1, **fields})
            base.problem(), base.frame()
            variants = {}
            for name, table in scenarios.items():
                with located(f"scenario {shown(name)}"):
                    title = f"{base.fields['name']} ({name})"
                    variants[name] = base.changed(name=title, **keyed(table, _SCENARIO_KEYS))
                    variants[name].problem()
            return base if scenario is None else variants[files.scenario_name(scenario, variants)]

    def changed(self, **changes: Any) -> "PdeFile":
        """With these keys changed, where they are not None. Tables are merged."""
        changes = {key: value for key, value in changes.items() if value is not None}
        fields, before = {**self.fields, **changes}, self.problem()
        definitions = list(names.declare_all("definitions", self.fields.get("definitions")))
        given = {}
        for table, what, known in [
            ("parameters", "parameter", before.parameters),
            ("initial", "unknown", before.states),
            ("definitions", "definition", definitions),
        ]:
            given[table] = names.resolve_all(what, changes.get(table, {}), known)
            fields[table] = names.resolve_all(what, self.fields.get(table, {}), known)
            fields[table] |= given[table]
        if "order" not in changes:
            return PdeFile(fields)
        fields["order"], meanings = _linked(before, self.fields["order"], changes["order"])
        for name, entry in meanings.items():
            if not _same(given["parameters"].get(name, entry), entry):
                raise ModelError(f"{name} is the order, so it cannot be set to another value")
            fields["parameters"].pop(name, None)
            if not _same(name, entry):
                fields["definitions" if _has_names(entry) else "parameters"][name] = entry
        _warn_of_exponents(before, PdeFile(fields).problem(), given["parameters"])
        return PdeFile(fields)

    def problem(self, keep: Sequence[str] = ()) -> Problem:
        """The parameters in keep, or "all", stay symbols."""
        if operator_name(self.fields.get("operator", "caputo")) != "caputo":
            raise ModelError("the series of a PDE takes the Caputo derivative only")
        fields, space = self.fields, self.fields["space"]
        problem = read_problem(
            fields["equations"],
            fields["initial"],
            fields.get("parameters"),
            fields["order"],
            list(space) if isinstance(space, Mapping) else space,
            fields.get("definitions"),
        )
        if list(keep) == ["all"] and "all" not in problem.values:
            keep = [name for name in problem.values if name not in problem.given_orders.parameters]
        kept = {names.resolve("parameter", name, problem.parameters) for name in keep}
        return replace(problem, values={n: v for n, v in problem.values.items() if n not in kept})

    def frame(self) -> Frame:
        space, units = self.fields["space"], self.fields.get("units", "")
        states = list(names.declare_all("equations", self.fields["equations"]))
        ranges = names.declare_all("space", space if isinstance(space, Mapping) else None)
        for name, ends in ranges.items():
            ranges[name] = interval(
                name, [number(name, e) for e in ends] if checks.is_list(ends) else ends
            )
        if not isinstance(units, Mapping):
            units = dict.fromkeys(states, units)
        units = names.resolve_all("name in units", units, [*states, *self.problem().space])
        return Frame(
            str(self.fields["name"]),
            checks.positive("t_end", number("t_end", self.fields.get("t_end", Frame.t_end))),
            ranges,
            str(self.fields.get("time_unit", "")),
            {name: str(unit) for name, unit in units.items()},
        )


def _has_names(entry: Any) -> bool:
    return bool(names_in(entry) - {*FUNCTIONS, "pi"} or str(entry).strip() == "gamma")


def _same(a: Any, b: Any) -> bool:
    if _has_names(a) or _has_names(b):
        return names.find(str(a).strip(), [str(b).strip()]) is not None
    return bool(exact(constant(a)) == exact(constant(b)))


def _linked(problem: Problem, old: Any, new: Any) -> tuple[list[Any], dict[str, Any]]:
    """An order that has a name keeps it. Returns the orders, and what such names now stand for.

    A parameter that is given as an order stands for itself: it becomes a symbol.
    """
    states, before = problem.states, spread_orders(old, problem.states)
    changed = names.resolve_all("unknown", new, states) if isinstance(new, Mapping) else states
    orders, agreed, meanings = [], dict[str, Any](), dict[str, Any]()
    for state, was, entry in zip(states, before, spread_orders(new, states, before), strict=True):
        name, symbol = (names.find(str(e).strip(), problem.parameters) for e in (was, entry))
        if name and not _same(agreed.setdefault(name, entry), entry):
            raise ModelError(f"{state} shares the order {name}, so it cannot have one of its own")
        if not name and _has_names(was) and not _same(was, entry):
            raise ModelError(f"the order of {state} is {was}; change it through its parameters")
        if state in changed:
            meanings |= {key: entry for key in (name, symbol) if key}
        orders.append(name or entry)
    return orders, meanings


def _warn_of_exponents(before: Problem, after: Problem, changed: Mapping[str, Any]) -> None:
    """A parameter in an exponent that equals the order was probably meant to move with it."""
    tape = before.equations
    exponents = tape.select(node.args[1] for node in tape.nodes if node.op == "pow").parameters
    for name in exponents:
        value = after.values.get(name)
        pairs = zip(before.orders, after.orders, strict=True)
        if not names.find(name, changed) and any(old == value != new for old, new in pairs):
            warn(
                f"{name} stands in an exponent and equals the order, but stays {value} as "
                f'the order changes; to tie them, write order = "{name}" in the file'
            )
