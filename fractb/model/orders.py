"""Orders by name: a state's order and the parameter that it names are one quantity."""

import re
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any

from fractb.errors import ModelError, shown, suggestion
from fractb.model.constants import checked_order, spread_orders
from fractb.model.language import names
from fractb.model.language.parser import names_in
from fractb.model.tape.nodes import Tape


def _name_in(entry: Any, parameters: Collection[str]) -> str | None:
    text = getattr(entry, "name", entry)
    return names.find(names.normalise(text).strip(), parameters) if isinstance(text, str) else None


def assign(
    order: Any, states: Sequence[str], current: Sequence[Any], parameters: Collection[str]
) -> tuple[list[Any], dict[str, float | Fraction]]:
    """Apply an argument order= to the current orders, each a number or a parameter's name.

    Returns the new orders in that form, and the values that it gives to named ones.
    """
    linked = dict(zip(states, current, strict=False))
    if isinstance(order, Mapping):
        order = _by_state(order, linked)
    entries, values = [], dict[str, float | Fraction]()
    given: dict[str, list[tuple[str, Any]]] = {}
    for state, entry in zip(states, spread_orders(order, states, current), strict=True):
        if name := _name_in(entry, parameters):
            entry = name
        elif isinstance(entry, str) and re.fullmatch(names.NAME, entry.strip()):
            raise ModelError(
                f"order of {state} must be a number or a parameter's name; got {shown(entry)}. "
                f"Among the parameters, {suggestion(entry, parameters)}"
            )
        elif used := [n for n in names_in(entry) if names.find(n, parameters)]:
            raise ModelError(
                f"order of {state} must be a number or one parameter's name, not a formula in "
                f"{min(used)}; name the order itself, and write {min(used)} in terms of that name"
            )
        else:
            entry = checked_order(state, entry)
            if isinstance(name := linked.get(state), str):
                values[name] = entry
        entries.append(name if isinstance(name, str) else entry)
        if isinstance(name, str):
            given.setdefault(name, []).append((state, entry))
    for name in values:
        sharing = [(state, entry) for state, entry in given[name] if linked.get(state) == name]
        for state, entry in sharing:
            if isinstance(entry, str) or float(entry) != float(values[name]):
                other = next(s for s, e in sharing if e is values[name])
                raise ModelError(
                    f"{state} and {other} share the order {name}, so they cannot be given "
                    f"different orders; set {name} for both, or give each state a name of its own"
                )
    return entries, values


def _by_state(order: Mapping[Any, Any], linked: Mapping[str, Any]) -> dict[Any, Any]:
    """A mapping whose keys may also be the orders' names."""
    known = {entry for entry in linked.values() if isinstance(entry, str)}
    result: dict[Any, Any] = {}
    for key, value in order.items():
        name = _name_in(key, known)
        for state in [s for s, entry in linked.items() if entry == name] if name else [key]:
            if state in result:
                raise ModelError(f"the order of {state} is set twice")
            result[state] = value
    return result


def merge(changed: Mapping[str, Any], by_order: Mapping[str, float | Fraction]) -> dict[str, Any]:
    """Changed parameters, with those that the order sets. The two must not disagree."""
    for name, value in by_order.items():
        if name in changed and float(checked_order(name, changed[name])) != float(value):
            raise ModelError(
                f"{name} is the order, and is set to both {float(value):g} and "
                f"{shown(changed[name])}; set one of the two"
            )
    return {**changed, **by_order}


def exponents_in(tape: Tape) -> tuple[str, ...]:
    """The parameters that stand where an order does: in k^a, exp(a log k) or Gamma(1 + a)."""
    nodes, places = tape.nodes, []
    for op, args, _ in nodes:
        if op in ("pow", "gamma"):
            places.append(args[-1])
        elif op == "exp" and nodes[args[0]].op == "mul":
            a, b = nodes[args[0]].args
            places += [a] * (nodes[b].op == "log") + [b] * (nodes[a].op == "log")
    return tape.select(places).parameters


def left_behind(
    exponents: Mapping[str, float], before: Sequence[float], after: Sequence[float]
) -> str | None:
    """The warning for a parameter in an exponent that equals an order which has then changed."""
    for name, value in exponents.items():
        if not any(old == value != new for old, new in zip(before, after, strict=True)):
            continue
        fix = f'"{name}"'
        if len(set(before)) > 1:
            by_value = {v: other for other, v in exponents.items()} | {value: name}
            listed = (f'"{by_value[a]}"' if a in by_value else f"{a:.15g}" for a in before[:12])
            fix = f"[{', '.join(listed)}{', ...' * (len(before) > 12)}]"
        return (
            f"{name} = {value:.15g} stands in an exponent or a gamma function and equals the "
            f"model's order, but it stays {value:.15g} while the order changes. If {name} is the "
            f"order, say so in the model: order = {fix}"
        )
    return None
