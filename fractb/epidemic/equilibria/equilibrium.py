"""equilibria: the rest states of a model, with their stability."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from fractb.checks import Array
from fractb.epidemic.equilibria.stability import assess
from fractb.epidemic.equilibria.steady import Steady, require_autonomous
from fractb.epidemic.reproduction.disease_free import disease_free
from fractb.epidemic.reproduction.infections import find_infections
from fractb.errors import ModelError, warn
from fractb.model import Model, require_model
from fractb.model.conservation import broken_totals, conserved_totals, total_text
from fractb.model.exact import exact_initial
from fractb.model.tape.switches import switch_margins
from fractb.native.program import slopes_at
from fractb.report import plots
from fractb.report.result import Result
from fractb.report.tables import Report, Table
from fractb.report.text import orders_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Result):
    """A rest state.

    Attributes:
        state: each state's value.
        kind: "disease-free", "endemic", or None for a model without infected states.
        eigenvalues: those of the Jacobian, less one zero for each conserved total.
        stable: True, False, or None where the case is marginal and linearisation cannot tell.
        critical_order: a common order below this is stable; 0 if none is, and at most 2.
    """

    state: dict[str, float]
    kind: str | None
    eigenvalues: Any
    stable: bool | None
    critical_order: float
    order: tuple[float, ...]
    _steady: Steady

    @property
    def verdict(self) -> str:
        return {True: "stable", False: "unstable", None: "marginal"}[self.stable]

    @cached_property
    def formula(self) -> dict[str, Any] | None:
        """Each state's value as a SymPy formula in the parameters, if one comes quickly."""
        formula = self._steady.formula(np.array(list(self.state.values())))
        return None if formula is None else dict(zip(self.state, formula, strict=True))

    def plot(self, ax: Any = None) -> "Figure":
        """The eigenvalues, with the sector |arg λ| <= a π/2 in which they are unstable."""
        figure, (axes,) = plots.panels(1, ax)
        values = self.eigenvalues[np.isfinite(self.eigenvalues)]
        sizes = np.abs(values[values != 0]) if values.any() else np.ones(1)
        # A stiff spectrum spans decades. Only arguments matter, so moduli may be compressed.
        squeezed = sizes.max() > 50 * sizes.min()
        if squeezed:
            values = np.exp(1j * np.angle(values)) * np.log10(1 + np.abs(values) / sizes.min())
        reach = 1.25 * (np.abs(values).max(initial=0) or 1)
        for a in sorted({min(self.order), max(self.order)}):
            rim = 2 * reach * np.exp(1j * np.linspace(-1, 1, 64) * min(a, 2) * math.pi / 2)
            rim = np.append(0, rim)
            axes.fill(
                rim.real,
                rim.imag,
                color=plots.COLOURS[1],
                alpha=0.15,
                label=f"unstable at order {a:g}",
            )
        axes.plot(values.real, values.imag, "o", color=plots.COLOURS[0])
        axes.axhline(0, color="0.5", linewidth=0.6)
        axes.axvline(0, color="0.5", linewidth=0.6)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.set(xlabel="Re λ" + " (moduli on a log scale)" * bool(squeezed), ylabel="Im λ")
        if squeezed:
            axes.set(xticks=[0], yticks=[0])
        axes.set_title(f"{self.kind or 'equilibrium'}: {self.verdict}", fontsize="medium")
        plots.legend(axes, loc="lower right", fontsize="x-small")
        return figure

    def _table(self) -> Table:
        return _table(tuple(self.state), [self])

    def _report(self) -> Report:
        values = ", ".join(f"{z.real if z.imag == 0 else z:.5g}" for z in self.eigenvalues[:12])
        return Report(
            f"Equilibrium at {orders_text(self.order)}", [self._table(), f"Eigenvalues: {values}"]
        )

    def _record(self) -> dict[str, Any]:
        fields = ("state", "kind", "eigenvalues", "stable", "verdict", "critical_order")
        return {name: getattr(self, name) for name in fields}


def _table(states: tuple[str, ...], found: Iterable[Equilibrium]) -> Table:
    rows = [(e.kind, *e.state.values(), e.verdict, e.critical_order) for e in found]
    return Table(("kind", *states, "stability", "critical order"), rows)


class Equilibria(Result, list[Equilibrium]):
    """A list of Equilibrium, the disease-free one first.

    Attributes:
        complete: whether it is certain that there are no others.
        notes: why not, and what else a reader should know.
    """

    def __init__(self, model: Model, order: Any = None) -> None:
        require_autonomous(model, "equilibria")
        self._model, self._order = model, model.orders(order)
        laws = conserved_totals(model)
        steady = Steady(model, laws, [row[0] for row in exact_initial(model, {})])
        points, self._doubt = steady.zeros(nonnegative=bool(model.infected))
        found = [(point, steady) for point in points]
        sick = np.isin(model.states, model.infected)
        with suppress(ModelError):  # no infected states, or no disease-free state
            source, point, _ = disease_free(model, find_infections(model))
            if self._doubt:  # a search may have met any members of a disease-free family
                found = [
                    (other, steady) for other in points if other[sick].any() or not len(source.laws)
                ]
            found = [(point, source), *(f for f in found if not np.allclose(f[0], point, 1e-7, 0))]
        found.sort(key=lambda pair: np.abs(pair[0][sick]).sum())
        super().__init__(self._assessed(point, source, laws, sick) for point, source in found)
        self.complete = not self._doubt
        self.notes = [f"Not certain to be complete: {self._doubt}"] * bool(self._doubt)
        self.notes += [
            f"{total_text(model.states, law)} is conserved, and held at {law @ steady.start:.8g}"
            for law in laws
        ]
        self.notes += broken_totals(model, self._order)

    def _assessed(self, point: Array, steady: Steady, laws: Array, sick: Any) -> Equilibrium:
        model = self._model
        kind = None if not model.infected else "endemic" if point[sick].any() else "disease-free"
        slopes = slopes_at(model.system.jacobian, model.parameters, point)
        margins = switch_margins(model.system.tape, model.parameters, 0.0, point).values()
        if any(abs(margin) <= 1e-12 * np.abs(point).max() for margin in margins):
            slopes[:] = np.nan  # on a kink there is no Jacobian to decide by
        stability = assess(slopes, laws, self._order)
        state = dict(zip(model.states, (point + 0.0).tolist(), strict=True))
        return Equilibrium(state, kind, *stability, self._order, steady)

    def plot(self, ax: Any = None) -> "Figure":
        """Each equilibrium's eigenvalues, with the sector of instability."""
        shown = self[: plots.MOST_PANELS]
        figure, axes = plots.panels(max(len(shown), 1), ax, self._title())
        for equilibrium, one in zip(shown, axes, strict=False):
            equilibrium.plot(one)
        return figure

    def formulas(self) -> list[str]:
        """Lines with the closed forms, where they are short enough to read."""
        lines = []
        for number, e in enumerate(self[:8], 1):
            if e.formula and any(value.free_symbols for value in e.formula.values()):
                lines.append(f"Equilibrium {number}{f' ({e.kind})' * bool(e.kind)}:")
                for state, value in e.formula.items():
                    text = value if sympy.count_ops(value) < 250 else "a long formula (see --json)"
                    lines.append(f"  {state} = {text}".replace("**", "^"))
        return lines

    def _title(self) -> str:
        return f"{self._model.name}: equilibria at {orders_text(self._order)}"

    def _table(self) -> Table:
        return _table(self._model.states, self)

    def _report(self) -> Report:
        return Report(self._title(), [self._table() if self else "None found.", *self.notes])

    def _record(self) -> dict[str, Any]:
        found = [e._record() for e in self]
        return {
            "order": self._order,
            "equilibria": found,
            "complete": self.complete,
            "notes": self.notes,
        }


def equilibria(model: Model, order: Any = None) -> Equilibria:
    """The equilibria and their stability at these orders.

    With infected states, these are the non-negative ones; without, all real ones. Totals that
    the model conserves keep their initial values.

    Warns:
        AccuracyWarning: if the list may be incomplete.

    Example:
        >>> [(e.state, e.stable) for e in equilibria(Model({"y": "y*(1 - y)"}, [0.1]), 0.5)]
        [({'y': 0.0}, False), ({'y': 1.0}, True)]
    """
    found = Equilibria(require_model(model), order)
    if not found.complete:
        warn(f"this list of equilibria may be incomplete: {found._doubt}")
    return found
