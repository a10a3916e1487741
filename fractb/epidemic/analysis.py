"""All the analyses of a model in one report, for the command `analyze`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fractb.epidemic.equilibria.equilibrium import Equilibria
from fractb.epidemic.reproduction.indices import Sensitivity
from fractb.epidemic.reproduction.number import NextGeneration
from fractb.errors import ModelError
from fractb.model import Model
from fractb.report import plots
from fractb.report.result import Result
from fractb.report.tables import Report, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Analysis(Result):
    def __init__(self, model: Model, new_infections: Mapping[Any, Any] | None = None) -> None:
        self.model, self.equilibria = model, Equilibria(model)
        self.generation: NextGeneration | None = None
        self.sensitivity: Sensitivity | None = None
        self.formula, self.no_r0 = None, ""
        try:
            self.generation = NextGeneration(model, new_infections)
        except ModelError as error:
            if new_infections:
                raise
            self.no_r0 = f"No R0: {error}"
        else:
            self.generation.warn()
            self.formula = self.generation.formula(seconds=5)
            self.sensitivity = Sensitivity(self.generation) if self.generation.value > 0 else None

    def plot(self) -> "Figure":
        shown = self.equilibria[:8]
        figure, axes = plots.panels(
            max(len(shown) + bool(self.sensitivity), 1), None, self.equilibria._title()
        )
        if self.sensitivity and self.generation:
            self.sensitivity.plot(axes[0])
            axes.pop(0).set_title(f"R0 = {self.generation.value:.6g}", fontsize="medium")
        for equilibrium, one in zip(shown, axes, strict=False):
            equilibrium.plot(one)
        return figure

    def _report(self) -> Report:
        parts: list[str | Table] = [self.no_r0]
        if generation := self.generation:
            formula = f" = {self.formula}".replace("**", "^") * (self.formula is not None)
            parts += [f"R0 = {generation.value:.10g}{formula}", generation.warning()]
            parts.append(f"New infections ({generation.infections.origin}):")
            parts += [f"  {state}: {gain}" for state, gain in generation.new_infections.items()]
        if self.sensitivity:
            parts.append(self.sensitivity._table())
        found = self.equilibria._report()
        return Report(
            f"Analysis of {self.model.name}",
            [*parts, found.title, *found.parts, *self.equilibria.formulas()],
        )

    def _table(self) -> Table:
        rows: list[tuple[Any, ...]] = (
            [("R0", None, None, self.generation.value)] if self.generation else []
        )
        rows += [("sensitivity", None, *item) for item in (self.sensitivity or {}).items()]
        for number, e in enumerate(self.equilibria, 1):
            rows += [("state", number, *item) for item in e.state.items()]
            rows += [
                (name, number, None, getattr(e, name))
                for name in ("kind", "verdict", "critical_order")
            ]
        return Table(("quantity", "equilibrium", "name", "value"), rows)

    def _record(self) -> dict[str, Any]:
        generation, record = self.generation, self.equilibria._record()
        for entry, equilibrium in zip(record["equilibria"], self.equilibria, strict=True):
            entry["formula"] = equilibrium.formula
        record["notes"] = list(
            filter(None, [self.no_r0, generation and generation.warning(), *record["notes"]])
        )
        return {
            "model": self.model.name,
            "r0": generation and generation.value,
            "r0_formula": self.formula,
            "new_infections": generation and generation.new_infections,
            "sensitivity": self.sensitivity and dict(self.sensitivity),
            **record,
        }
