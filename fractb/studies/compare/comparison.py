"""compare: the series and the steppers, checked against each other and against SciPy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fractb import checks, limits
from fractb.errors import NoSeriesError, SolverError
from fractb.model import Model, require_model
from fractb.report import plots
from fractb.report.result import Result
from fractb.report.tables import Report, Table
from fractb.report.text import orders_text
from fractb.series import hdm
from fractb.solvers.problem import ModelProblem
from fractb.studies.compare import verdicts
from fractb.studies.compare.verdicts import AGREES, DISAGREES, Check, Reference

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STEPS = 2**14


class Section(NamedTuple):
    """The checks at one set of orders."""

    order: tuple[float, ...]
    reference: Reference
    checks: list[Check]
    radius: float | None

    @property
    def title(self) -> str:
        return f"{orders_text(self.order)}, against {self.reference.name}"


def compare(
    model: Model,
    t_end: Any = None,
    *,
    order: Any = None,
    terms: int = 8,
    steps: int | None = None,
    digits: int | None = None,
) -> "Comparison":
    """Check the HDM series, its Padé form, Adams and Grünwald–Letnikov against each other.

    All are set against collocation, and then at order 1 against scipy.integrate.solve_ivp. A
    method agrees if it is within three times its own error estimate. A series is judged only in
    the range that it claims. On a stiff model the implicit schemes stand in for the explicit ones.

    Args:
        terms, digits: as for hdm.
        steps: for the steppers, 16,384 by default.

    Example:
        >>> compare(Model({"y": "-y"}, {"y": 1}), 2, order=0.7).passed
        True
    """
    model = require_model(model).replace(order=order, t_end=t_end)
    terms = checks.count("terms", terms, limits.TERMS)
    digits = None if digits is None else checks.count("digits", digits, limits.DIGITS)
    steps = _STEPS if steps is None else checks.count("steps", steps, limits.FIXED_STEPS, least=8)

    def section(problem: ModelProblem, reference: Reference) -> Section:
        radius = None
        try:
            series = hdm(problem.model, terms, digits=digits)
        except NoSeriesError as error:
            found = [Check("series", "none exists", note=f"Here {error}.")]
        else:
            radius = series.radius
            forms = (("series", series), ("Padé", series.pade()))
            found = [verdicts.check_series(name, form, reference) for name, form in forms]
        found += [
            verdicts.check_stepper(problem, name, steps, reference) for name in ("adams", "gl")
        ]
        return Section(problem.orders, reference, found, radius)

    sections, notes = [], []
    problem, ordinary = ModelProblem.of(model), ModelProblem.of(model.replace(order=1))
    if problem.orders != ordinary.orders:
        sections.append(section(problem, verdicts.collocation_reference(problem)))
    try:
        own, scipy = verdicts.collocation_reference(ordinary), verdicts.scipy_reference(ordinary)
    except SolverError as error:
        sections = sections or [section(problem, verdicts.collocation_reference(problem))]
        notes.append(f"No check against SciPy at order 1, where {error}.")
    else:
        sections.append(section(ordinary, scipy))
        sections[-1].checks.append(verdicts.check_collocation(own, scipy))
    return Comparison(model, terms, steps, sections, notes)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """The outcome of compare."""

    _model: Model
    terms: int
    steps: int
    _sections: Sequence[Section]
    _notes: Sequence[str]

    @property
    def passed(self) -> bool:
        """No method disagrees, and at each order at least one could be checked."""
        found = [{check.verdict for check in section.checks} for section in self._sections]
        return all(AGREES in some and DISAGREES not in some for some in found)

    def plot(self, ax: Any = None) -> "Figure":
        """Each state by every method, then each method's distance from the reference."""
        labels, first = self._model.labels, self._sections[0]
        shown = min(len(labels.states), 10)
        figure, axes = plots.panels(shown + len(self._sections) * (ax is None), ax, self._title())
        t = first.reference.end * np.linspace(0, 1, 401) ** 2
        truth = first.reference.at(t)
        for index, one in enumerate(axes[:shown]):
            one.plot(t, truth[index], color="0.75", linewidth=4, label=first.reference.name)
            one.set(xlabel=labels.time_axis(), ylabel=labels.state_axis(index))
            one.margins(y=0.12)
        for one in axes[:shown]:
            one.set_ylim(one.get_ylim())  # a diverging series must not set the scale
        for rank, check in enumerate(first.checks):
            for row, one in zip(check.curve(t), axes[:shown], strict=False) if check.curve else ():
                row = np.where(
                    np.cumsum(np.abs(row) > 1e3 * first.reference.scale.max()) > 1, np.nan, row
                )
                one.plot(t, plots.drawable(row), label=check.method, **_style(rank))
        plots.legend(axes[0])
        for section, one in zip(self._sections, axes[shown:], strict=False):
            self._plot_differences(section, one)
        return figure

    def _plot_differences(self, section: Section, axes: "Axes") -> None:
        reference = section.reference
        # Whole steps, or interpolation would add its own ripple to the steppers' curves.
        on_grid = np.unique(np.ceil(np.geomspace(self.steps / 1000, self.steps, 150)))
        t = reference.end * np.minimum(on_grid / self.steps, 1)
        truth = reference.at(t)
        for rank, check in enumerate(section.checks):
            if check.curve:
                distance = np.clip(reference.distance(check.curve(t), truth), 1e-17, 1e3)
                axes.loglog(t, distance, label=check.method, **_style(rank))
        axes.set(
            xlabel=self._model.labels.time_axis(), ylabel="relative difference", ylim=(1e-18, 1)
        )
        axes.set_title(section.title, fontsize="medium")
        plots.legend(axes, loc="lower right", ncols=2, fontsize="x-small")

    def _title(self) -> str:
        work = f"{self.terms} terms, {self.steps:,} steps"
        return f"{self._model.name}: {work}, up to t = {self._model.t_end:g}"

    def _values(self) -> Table:
        """The methods side by side: inside the series' range, and at the end."""
        first = self._sections[0]
        end, drawn = first.reference.end, [check for check in first.checks if check.curve]
        reach = first.checks[0].until or end
        t = np.array([min(float(f"{reach / 2:.1g}"), end / 2), end])
        columns = [(c.curve(t), c.until or 0) for c in drawn if c.curve] + [
            (first.reference.at(t), end)
        ]
        rows = [
            (state, t[k], *(y[i, k] if t[k] <= until else None for y, until in columns))
            for k in range(len(t))
            for i, state in enumerate(self._model.states[:6])
        ]
        return Table(("state", "t", *(c.method for c in drawn), first.reference.name), rows, 8)

    def _report(self) -> Report:
        parts: list[str | Table] = [self._values()]
        for section in self._sections:
            rows = [
                (c.method, c.until, c.difference, c.estimate, c.verdict) for c in section.checks
            ]
            parts.append(
                f"At {section.title} (differences relative to each state's largest value):"
            )
            parts.append(
                Table(("method", "up to t", "difference", "own estimate", "verdict"), rows, 3)
            )
            if section.radius is not None and section.radius < section.reference.end:
                parts.append(f"The series' radius of convergence is about {section.radius:.3g}.")
            parts += [*(check.note for check in section.checks), " "]
        verdict = "PASSED: no method is further off than its own estimate allows."
        if not self.passed:
            verdict = (
                "FAILED: a method disagrees beyond its own estimate, or none could be checked."
            )
        return Report(self._title(), [*parts, *self._notes, verdict])

    def _table(self) -> Table:
        header = (
            "order",
            "reference",
            "method",
            "until",
            "difference",
            "estimate",
            "verdict",
            "note",
        )
        rows = [
            (
                " ".join(map(repr, s.order)),
                s.reference.name,
                *(getattr(c, name) for name in header[2:]),
            )
            for s in self._sections
            for c in s.checks
        ]
        return Table(header, rows)

    def _record(self) -> dict[str, Any]:
        table = self._table()
        found = [dict(zip(table.header, row, strict=True)) for row in table.rows]
        return {
            "model": self._model.name,
            "passed": self.passed,
            "checks": found,
            "notes": self._notes,
        }


def _style(rank: int) -> dict[str, Any]:
    return {"color": plots.COLOURS[rank], "linestyle": plots.DASHES[rank % 4], "linewidth": 1.3}
