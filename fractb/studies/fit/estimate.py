"""The numbers of a fit: estimates, their errors and intervals, and the fit at order 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

import fractb.checks as checks
from fractb.checks import Array
from fractb.errors import AccuracyWarning, FractbError, ModelError, shown, suggestion, warn
from fractb.model import Model
from fractb.model.language import names
from fractb.studies.fit.doubt import Doubt
from fractb.studies.fit.losses import LeastSquares, NegativeBinomial
from fractb.studies.fit.objective import Objective
from fractb.studies.fit.optimum import Optimum, optimise
from fractb.studies.fit.profile import OPEN, End, Quantity, estimated, profile_end
from fractb.studies.fit.reproduction import Reproduction, reproduction_of
from fractb.studies.fit.search import Descent
from fractb.studies.fit.uncertainty import Uncertainty, uncertainty_of
from fractb.studies.fit.unknowns import Unknown
from fractb.studies.runner import Runner

LEVEL = 0.95  # of the intervals and the band that a result shows
_DISTINCT = 4.0, 0.02  # two optima differ by this many standard errors, and by this share
_NOTABLE = 1.5  # an interval that misses this many times too often is remarked on
_SERIOUS = 0.1  # one whose coverage falls short by this much is warned of
_R0 = "R0 of the model"  # among the intervals; a parameter may be named R0 too


class Plan(NamedTuple):
    """How the search was run, and how later ones are."""

    starts: int
    seed: int
    threads: int


def quantile(level: float) -> float:
    """The z within which a standard normal value lies with this probability."""
    return float(ndtri((1 + level) / 2))


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What needs further solves (intervals, R0) is worked out when it is first asked for."""

    objective: Objective
    optimum: Optimum
    plan: Plan
    notes: tuple[str, ...] = ()
    _nested: "Self | str | None" = None
    _ends: dict[tuple[str, float], tuple[End, End]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, objective: Objective, plan: Plan, runner: Runner, notes: Sequence[str] = ()
    ) -> Self:
        """With several starts the fit at order 1 comes first, so that this one is never worse."""
        nested = cls._at_order_one(objective, plan, runner) if plan.starts > 1 else None
        known = None
        if isinstance(nested, Estimate):
            known = np.array([nested.value_of(u) for u in objective.unknowns])
            known = np.clip(known, objective.low, objective.high)
        optimum = optimise(objective, plan.starts, plan.seed, runner, known)
        return cls(objective, optimum, plan, tuple(notes), nested)

    @classmethod
    def _at_order_one(cls, objective: Objective, plan: Plan, runner: Runner) -> "Self | str | None":
        """The fit, or why there is none. A state of a fixed order above 1 keeps it."""
        model = objective.model
        free = {state for unknown in objective.unknowns for state in unknown.orders_of}
        if not free:
            return None
        orders = [
            1 if s in free else max(a, 1) for s, a in zip(model.states, model.order, strict=True)
        ]
        others = tuple(
            u
            for u in objective.unknowns
            if not (u.orders_of or (u.derivative and u.target in free))
        )
        try:
            ordinary = replace(objective, model=model.at(orders, warn=False), unknowns=others)
            return cls.of(ordinary, plan, runner)
        except FractbError as error:
            return str(error)

    @cached_property
    def order_one(self) -> "Self | str | None":
        """integer_order, or the reason why that fit failed."""
        runner = Runner.of(self.plan.threads)
        return self._nested or self._at_order_one(self.objective, self.plan, runner)

    @property
    def integer_order(self) -> Self | None:
        if isinstance(found := self.order_one, str):
            warn(f"there is no fit at order 1: {found}", UserWarning)
            return None
        return found

    @cached_property
    def uncertainty(self) -> Uncertainty:
        with np.errstate(all="ignore"):
            return uncertainty_of(self.objective, self.optimum.best)

    @cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        loss = self.objective.loss
        size = {"size": loss.bounds} if isinstance(loss, NegativeBinomial) else {}
        return {u.name: (u.low, u.high) for u in self.objective.unknowns} | size

    @property
    def values(self) -> dict[str, float]:
        best = self.optimum.best
        size = [best.loss.size] if isinstance(best.loss, NegativeBinomial) else []
        return dict(zip(self.bounds, [*best.point.tolist(), *size], strict=True))

    def value_of(self, unknown: Unknown) -> float:
        """In the fit at order 1, the value of an unknown of the full fit."""
        return self.values.get(unknown.name, 1.0 if unknown.orders_of else unknown.start)

    @property
    def stderr(self) -> dict[str, float]:
        return dict(zip(self.bounds, self.uncertainty.stderr.tolist(), strict=True))

    @property
    def correlation(self) -> Array:
        return self.uncertainty.correlation

    @cached_property
    def model(self) -> Model:
        return self.objective.model_at(self.optimum.best.point)

    @property
    def converged(self) -> bool:
        return self.optimum.converged

    @property
    def starts(self) -> int:
        return len(self.optimum.descents)

    @property
    def starts_at_best(self) -> int:
        return self.optimum.agreeing

    @property
    def rows(self) -> int:
        return len(self.t)

    @property
    def t(self) -> Array:
        return self.objective.observations.t.copy()

    def _by_column(self, values: Array) -> dict[str, Array]:
        observations = self.objective.observations
        return dict(zip(observations.observables, observations.spread(values), strict=True))

    @property
    def observed(self) -> dict[str, Array]:
        return self._by_column(self.objective.loss.y)

    @property
    def fitted(self) -> dict[str, Array]:
        return self._by_column(self.optimum.best.m)

    @property
    def residuals(self) -> dict[str, Array]:
        return self._by_column(self.objective.loss.misfit(self.optimum.best.m))

    @property
    def scaled_residuals(self) -> dict[str, Array]:
        """Weighted, and for counts the deviance residuals: they should look like even noise."""
        return self._by_column(-self.optimum.best.loss.residuals(self.optimum.best.m))

    @property
    def rss(self) -> float:
        loss = self.objective.loss
        return float(loss.w @ loss.misfit(self.optimum.best.m) ** 2)

    @property
    def nll(self) -> float:
        return self.optimum.best.loss.nll(self.optimum.best.cost)

    @property
    def aic(self) -> float:
        """The variance of normal errors counts as an estimate."""
        return 2 * self.nll + 2 * (len(self.bounds) + isinstance(self.objective.loss, LeastSquares))

    @property
    def at_bound(self) -> list[str]:
        return [name for name, value in self.values.items() if value in self.bounds[name]]

    @cached_property
    def rival(self) -> tuple[Descent, list[str]] | None:
        """The best other optimum inside the intervals' level, and the names that differ there."""
        best, (errors, share) = self.optimum.best.point, _DISTINCT
        near = np.fmax(
            errors * self.uncertainty.stderr[: len(best)], share * self.optimum.best.sizes
        )
        near[self.uncertainty.unidentifiable[: len(best)]] = math.inf
        for descent in sorted(self.optimum.descents, key=lambda descent: descent.cost):
            apart = np.abs(descent.point - best) > near
            if apart.any() and self.optimum.rise(descent.cost) < quantile(LEVEL) ** 2:
                return descent, [self.objective.unknowns[j].name for j in np.flatnonzero(apart)]
        return None

    @property
    def unidentifiable(self) -> list[str]:
        tied = self.rival[1] if self.rival and self.optimum.is_best(self.rival[0]) else []
        flags = zip(self.bounds, self.uncertainty.unidentifiable, strict=True)
        return [name for name, vague in flags if vague or name in tied]

    @cached_property
    def reproduction(self) -> Reproduction | str | None:
        """R0, or why the model has none; None if it names no infected states."""
        return reproduction_of(self.objective, self.optimum.best, self.uncertainty)

    @property
    def r0(self) -> float | None:
        return self.reproduction.value if isinstance(self.reproduction, Reproduction) else None

    @property
    def r0_stderr(self) -> float | None:
        return self.reproduction.stderr if isinstance(self.reproduction, Reproduction) else None

    def _quantity(self, name: str) -> Quantity:
        if name not in self.bounds and isinstance(self.reproduction, Reproduction):
            return self.reproduction.quantity
        index = list(self.bounds).index(name)
        return estimated(self.objective, self.optimum.best, self.uncertainty, index)

    def ends(self, wanted: Sequence[str], level: float = LEVEL) -> dict[str, tuple[End, End]]:
        """The profile intervals of these estimates, or of R0 if it varies, with no warning."""
        if lacking := [name for name in wanted if (name, level) not in self._ends]:
            work = partial(profile_end, self.objective, self.optimum, quantile(level))
            tasks = [(self._quantity(name), side) for name in lacking for side in (-1, 1)]
            found = Runner.of(self.plan.threads).map(work, tasks, "profiles")
            for name, low, high in zip(lacking, found[::2], found[1::2], strict=True):
                self._ends[name, level] = low, high
        return {name: self._ends[name, level] for name in wanted}

    def r0_ends(self, found: Reproduction, level: float = LEVEL) -> tuple[End, End]:
        if math.isinf(found.stderr):
            return End(0.0, OPEN), End(math.inf, OPEN)
        if not found.stderr:
            return End(found.value), End(found.value)
        return self.ends([_R0], level)[_R0]

    def shortfall(self, level: float = LEVEL) -> Doubt | None:
        """What too few values do to intervals of this level."""
        loss, count = self.objective.loss, len(self.objective.unknowns)
        covered = loss.coverage(quantile(level), count)
        misses = (1 - covered) / (1 - level)
        if misses < _NOTABLE:
            return None
        return Doubt(
            f"with only {len(loss.y)} values for {count} estimate{'s' * (count != 1)}, a "
            f"{100 * level:g}% interval holds the truth about {100 * covered:.0f}% of the time",
            AccuracyWarning if covered < level - _SERIOUS else None,
        )

    def interval(self, name: Any, level: float = LEVEL) -> tuple[float, float]:
        """The profile likelihood interval of an estimate, or of "R0".

        Warns:
            AccuracyWarning: if it does not close inside the bounds; that end is then the bound.
                Also if there are so few values that it is much too narrow.
        """
        if not 0 < (level := checks.finite("level", level)) < 1:
            raise ModelError(f"level must be between 0 and 1, such as 0.95; got {shown(level)}")
        if found := names.find(str(name), self.bounds):
            low, high = self.ends([found], level)[found]
        elif name == "R0" and isinstance(self.reproduction, Reproduction):
            low, high = self.r0_ends(self.reproduction, level)
        else:
            raise ModelError(f"{shown(name)} was not estimated; {suggestion(name, self.bounds)}")
        for text in interval_faults(found or name, (low, high), level):
            warn(text)
        if (doubt := self.shortfall(level)) and doubt.category:
            warn(doubt.text)
        return low.value, high.value


def interval_faults(name: str, ends: tuple[End, End], level: float) -> list[str]:
    sides: dict[str, list[str]] = {}
    for side, end in zip(("below", "above"), ends, strict=True):
        if end.fault:
            sides.setdefault(end.fault, []).append(side)
    return [
        f"the {100 * level:g}% interval of {name} {fault} ({' and '.join(where)} the estimate)"
        for fault, where in sides.items()
    ]
