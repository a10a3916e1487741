"""hdm_pde: the same recursion, with coefficients that are functions of space."""

import re
from collections.abc import Mapping
from typing import Any

import sympy

from fractb import checks, limits
from fractb.errors import ModelError, located
from fractb.model.constants import constant, spread_orders
from fractb.model.language import names
from fractb.model.language.parser import Scope
from fractb.model.tape.nodes import Node
from fractb.model.tape.symbolic import exact
from fractb.series.engine import Engine, exponents_in
from fractb.series.lowering import lower
from fractb.series.orders import derivatives_used, exact_order
from fractb.series.printing.formula import Formula
from fractb.series.rings.symbolic import SymbolicRing


def hdm_pde(
    equations: Mapping[Any, Any],
    initial: Mapping[Any, Any],
    parameters: Mapping[Any, Any] | None = None,
    order: Any = 1,
    terms: int = 4,
) -> Formula:
    """The exact HDM components of D_t^a u = L(u) + N(u) + f(x, t), or of a system of such.

    Args:
        equations: each unknown's right-hand side. diff(u, x), diff(u, x, 2) and diff(u, x, y)
            are derivatives in space. A name with no value stays a symbol.
        initial: each unknown at t = 0, or for an order above 1 the list [u, u_t, ...].
        parameters: values for names in the equations and the initial data.
        order: as for hdm.

    Returns:
        An object with .component(n, name), .expr(name) and .latex(name). Nothing estimates its
        range of validity, which depends on x.

    Example:
        >>> hdm_pde({"u": "-u*diff(u, x)"}, {"u": "x"}, order="alpha").component(1, "u")
        -t**alpha*x/gamma(alpha + 1)
    """
    equations = names.declare_all("equations", equations)
    states = tuple(equations)
    checks.count("the number of equations", len(states), limits.STATES)
    terms = checks.count("terms", terms, limits.TERMS)
    orders = list(map(exact_order, states, spread_orders(order, states)))
    scope, space = Scope(free=True), dict[str, None]()
    scope.functions["diff"] = lambda *args: _derivative(scope, space, *args)
    values = {str(a): a for a in orders if a.is_Symbol}
    for name, value in names.declare_all("parameters", parameters).items():
        with located(f"parameter {name}"):
            if name in states:
                raise ModelError("it is also an unknown")
            values[name] = exact(constant(value))
        scope.declare(name, "parameter", name)
    for index, state in enumerate(states):
        scope.declare(state, "state", index)
    outputs = []
    for state, equation in equations.items():
        with located(f"equation of {state}"):
            outputs.append(scope.read(equation))
    with located("initial"):
        initial = names.resolve_all("unknown", initial, states)
    taylor = []
    for state, a in zip(states, orders, strict=True):
        with located(f"initial value of {state}"):
            given = initial.get(state, [])
            entries = given if checks.is_list(given) else [given]
            needed = int(sympy.ceiling(a)) if a.is_number else 1
            if len(entries) < needed:
                raise ModelError(f"order {a} needs {needed}, the value and its time derivatives")
            taylor.append(
                [_at_start(scope, entry, values) for entry in derivatives_used(a, entries)]
            )
    for name in scope.names.keys() - {*states, *values}:
        for state in states:
            if found := re.fullmatch(rf"{state}_?([xyzt]+)", name):
                raise ModelError(
                    f"{name} would be a constant; for the derivative in space write "
                    f"diff({state}, {', '.join(found[1].replace('t', 'x'))})"
                )
    lowered = lower(scope.builder.tape(outputs), values, {})
    engine = Engine(
        lowered, SymbolicRing(None, exponents_in(lowered, orders), True), orders, taylor
    )
    engine.extend(max(terms, 2))
    return Formula("PDE", states, orders, engine, terms, True, list(space))


def _derivative(scope: Scope, space: dict[str, None], node: int, *rest: int) -> int:
    builder, variable = scope.builder, None
    for argument in rest:
        op, _, value = builder.nodes[argument]
        if op == "parameter":
            variable, times = value, 1
            space[variable] = None
        elif variable and op == "const" and value.denominator == 1 and 1 <= value <= 20:
            times = int(value) - 1
        else:
            variable = None
            break
        for _ in range(times):
            node = builder.add(Node("diff", (node,), variable))
    if variable is None:
        raise ModelError(
            "diff takes space variables and counts up to 20: diff(u, x), diff(u, x, 2)"
        )
    return node


def _at_start(scope: Scope, entry: Any, values: Mapping[str, Any]) -> Any:
    lowered = lower(scope.builder.tape([scope.read(entry)]), values, {})
    op, _, monomial = lowered.nodes[lowered.outputs[0]]
    if op != "known" or monomial[1] != 0:
        raise ModelError("it may depend on space and parameters only")
    return monomial[0]
