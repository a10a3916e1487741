"""hdm: the series solution of a model."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from fractb import checks, limits
from fractb.checks import Array
from fractb.errors import ModelError
from fractb.model import Model, require_model
from fractb.model.constants import check_initial_count, spread_orders
from fractb.model.exact import exact_initial, exact_orders, exact_parameters
from fractb.model.language import names
from fractb.model.tape.nodes import ON_STATE, Tape
from fractb.model.tape.symbolic import to_sympy
from fractb.series.accuracy.approximant import GOOD_ENOUGH, Approximant
from fractb.series.accuracy.switches import first_state_switch, first_time_switch, starting_sides
from fractb.series.accuracy.tail import Tail
from fractb.series.accuracy.values import Components
from fractb.series.engine import Engine, exponents_in
from fractb.series.lowering import lower
from fractb.series.orders import derivatives_used, exact_order
from fractb.series.pade.form import Pade
from fractb.series.printing.formula import Formula
from fractb.series.rings.decimals import DecimalRing
from fractb.series.rings.symbolic import SymbolicRing


def hdm(
    model: Model,
    terms: int = 8,
    *,
    order: Any = None,
    digits: int | None = None,
    exact: bool = False,
    keep: Sequence[str] | str = (),
) -> "Series":
    """The first components of the Homotopy Decomposition Method (Oukouomi Noutchie, 2013).

    U_0 is the Taylor polynomial of the initial values, and U_n = I^a H_{n-1}, where H_n is the
    coefficient of p^n in f(t, Σ p^j U_j). At order 1 this is the Taylor series.

    Args:
        terms: the number of components, U_0 included.
        order: as for solve; an entry may also be a name such as "alpha", which stays a symbol.
        digits: compute and show this many digits. Inputs such as 0.1 are read as decimals.
        exact: give rationals and values of the gamma function.
        keep: parameters that stay symbols, or "all", which also keeps initial values (as S_0).

    Raises:
        ModelError: for bad input, where no series exists, or if the request is too large.

    Example:
        >>> hdm(Model({"y": "-y"}, {"y": 1}), 3, order="a").component(2, "y")
        t**(2*a)/gamma(2*a + 1)
    """
    model = require_model(model)
    terms = checks.count("terms", terms, limits.TERMS)
    digits = None if digits is None else checks.count("digits", digits, limits.DIGITS)
    if exact and digits is not None:
        raise ModelError("exact and digits exclude each other; give one")
    spread = spread_orders({} if order is None else order, model.states, exact_orders(model))
    orders = list(map(exact_order, model.states, spread))
    for (state, given), a in zip(model._initial.items(), orders, strict=True):
        check_initial_count(state, float(a) if a.is_number else 1, given)
    return Series(model, orders, terms, digits, bool(exact), _kept_symbols(model, keep, orders))


def _kept_symbols(model: Model, keep: Any, orders: Sequence[Any]) -> dict[str, Any]:
    """Symbols by parameter name, and by state name for initial values."""
    starts = {f"{state}_0": state for state in model.states}
    listed = keep.replace(",", " ").split() if isinstance(keep, str) else keep or ()
    if not checks.is_list(listed) and not isinstance(listed, set):
        raise ModelError(f'keep must be a list of parameters or "all"; got {keep}')
    if list(listed) == ["all"] and "all" not in model.parameters:
        listed = [*model.parameters, *starts]
        if twice := sorted({*model.parameters} & {*starts, *map(str, orders)}):
            raise ModelError(
                f"{twice[0]} would stand for a parameter and also for an order or an initial "
                "value; choose another name, or list the parameters to keep"
            )
    tape = model.system.tape
    shapes = tape.select(node.args[-1] for node in tape.nodes if node.op in ("pow", "gamma"))
    for node in shapes.nodes:
        if node.op == "parameter" and node.value in map(str, orders) and node.value not in listed:
            raise ModelError(
                f"{node.value} names an order, and also a parameter in an exponent or a gamma "
                f'function. If they are the same, give keep=["{node.value}"]; if not, rename one'
            )
    kept = [names.resolve("parameter", name, [*model.parameters, *starts]) for name in listed]
    return {name if name in model.parameters else starts[name]: sympy.Symbol(name) for name in kept}


def _collected(model: Model) -> Tape:
    """Small equations with like terms collected, as in a paper: p x + (1 - p) x is x."""
    tape, states = model.system.tape, [sympy.Symbol(state) for state in model.states]
    if len(tape.nodes) > 200 or any(node.op in ("pow", "div") for node in tape.nodes):
        return tape
    scope, outputs = model.scope(), []
    for equation in to_sympy(tape, states):
        if sympy.count_ops(equation) < 60:
            collected = sympy.collect(sympy.expand(equation), states)
            equation = min(equation, collected, key=sympy.count_ops)
        outputs.append(scope.read(equation))
    return scope.builder.tape(outputs)


class Series(Approximant, Formula):
    """A truncated HDM series: call it for values, and see radius, error, valid_until and pade."""

    def __init__(
        self,
        model: Model,
        orders: list[Any],
        terms: int,
        digits: int | None,
        exact: bool,
        kept: dict[str, Any],
    ) -> None:
        self._model, self._orders, self._digits, self._ranges = model, orders, digits, {}
        self._symbols = sorted({str(s) for s in (*orders, *kept.values()) if not s.is_number})
        parameters = {
            name: kept.get(name, value) for name, value in exact_parameters(model).items()
        }
        self._taylor = []
        for state, a, row in zip(
            model.states, orders, exact_initial(model, parameters), strict=True
        ):
            if state in kept:
                row = [sympy.Symbol(f"{state}_{k}") for k in range(len(row))]
            self._taylor.append(derivatives_used(a, row))
        sides, expand = starting_sides(model), len(kept) <= 2
        tape = model.system.tape if expand or sides else _collected(model)
        self._lowered = lower(tape, parameters, sides)
        if exact or self._symbols:
            shown = None if exact else digits or 15
            ring = SymbolicRing(shown, exponents_in(self._lowered, orders), expand)
            engine = Engine(self._lowered, ring, orders, self._taylor)
        else:
            engine = self._numeric[0]
        engine.extend(max(terms, 2))  # the first pass finds out whether a series exists
        Formula.__init__(self, model.name, model.states, orders, engine, terms, exact)

    @cached_property
    def _numeric(self) -> tuple[Engine, DecimalRing]:
        if self._symbols:
            raise ModelError(
                f"this series has the symbols {', '.join(self._symbols)}, so it has no values or "
                "range; call hdm with numbers, or substitute into .expr(state)"
            )
        ring = DecimalRing(self._digits, exponents_in(self._lowered, self._orders))
        return Engine(self._lowered, ring, self._orders, self._taylor), ring

    @cached_property
    def _kept(self) -> Components:
        engine, ring = self._numeric
        engine.extend(self.terms)
        return Components(engine.components[: self.terms], ring)

    @cached_property
    def _tail(self) -> Tail:
        return Tail(*self._numeric, self.terms)

    @cached_property
    def _time_switch(self) -> float:
        return first_time_switch(self._model)

    @cached_property
    def _smooth_radius(self) -> float:
        slopes = self._model.system.jacobian.tape
        return self._tail.radius(linear=not any(bits & ON_STATE for bits in slopes.depends))

    @property
    def radius(self) -> float:
        """The estimated radius of convergence in t, or the first switch if that comes sooner."""
        radius = self._smooth_radius
        if not self._tail.all.present[self.terms :].any():  # ended, or merely too small to see
            radius = self.valid_until(GOOD_ENOUGH) or radius
        return min(radius, self._barrier(min(radius, 1e6)))

    def pade(self) -> Pade:
        """The Padé approximant of these components, which often holds far past the radius."""
        return Pade(self)

    def unchecked(self, t: Array) -> Array:
        """The sum at flat times, with no estimate of its error."""
        return self._kept.total(t)[0]

    def _evaluate(self, t: Array) -> tuple[Array, Array]:
        values, noise = self._kept.total(t)
        return values, noise + self._tail.error(t)

    def _slopes(self, count: int) -> Components:
        engine, ring = self._numeric
        return Components([engine.he(n) for n in range(count)], ring)

    @cached_property
    def _kept_slopes(self) -> Components:
        return self._slopes(self._tail.terms)

    def _with_slopes(self, t: Array) -> tuple[Array, Array, Array, Array]:
        values, errors = self._evaluate(t)
        slopes, noise = self._kept_slopes.total(t)
        # D^a multiplies t^e by about (e/t)^a, and the error is made of the next few powers.
        orders = np.array(self.order)[:, None]
        with np.errstate(over="ignore"):
            growth = ((self.terms + 10) * max(orders.max(), 1) / t) ** orders
            return values, errors, slopes, noise + errors * growth

    def _barrier(self, end: float) -> float:
        return min(
            self._time_switch,
            first_state_switch(self._model, self.unchecked, end),
        )

    def _starts_late(self) -> bool:
        return bool((self._tail.all.present.any(axis=0) > self._kept.present.any(axis=0)).any())

    def _complaint(self, t: float, valid: float, rtol: float) -> str:
        radius = self.radius
        if t <= radius:
            remedy = "use more terms (with digits= if they cancel), .pade(), or fractb.solve"
        elif radius < self._smooth_radius:
            remedy = (
                f"the equations switch or are singular near t = {radius:.4g}, so use fractb.solve"
            )
        else:
            remedy = f"it diverges past t = {radius:.3g}, so use .pade() or fractb.solve"
        return (
            f"the series is not to be trusted at t = {t:g}: its {self.terms} terms are valid to "
            f"{rtol:g} only up to t = {valid:.4g}; {remedy}"
        )

    def _notes(self) -> list[str]:
        if self._symbols:
            return []
        radius = "infinite" if self.radius == math.inf else f"about t = {self.radius:.3g}"
        ranges = ", ".join(
            f"{r:g} up to t = {self.valid_until(r):.4g}" for r in (1e-6, GOOD_ENOUGH)
        )
        return [f"Radius of convergence: {radius}", f"Within {ranges}"]

    def _record(self) -> dict[str, Any]:
        ranges = {} if self._symbols else {"radius": self.radius, "valid_until": self.valid_until()}
        return {"model": self._model.name, **super()._record(), **ranges}
