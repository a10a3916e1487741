"""R0 at the estimates, with its standard error by the delta method."""

import math
from typing import NamedTuple

import numpy as np

from fractb.errors import FractbError
from fractb.studies.fit.objective import Objective
from fractb.studies.fit.refine import Expansion
from fractb.studies.fit.uncertainty import Uncertainty, is_determined

_VAGUE = 0.5  # a relative standard error beyond which the delta method says nothing
_ROUNDING = 1e-12  # a relative change in R0 that is none


class Reproduction(NamedTuple):
    """stderr is infinite where the data do not determine R0."""

    value: float
    stderr: float
    caveat: str

    def interval(self, z: float) -> tuple[float, float]:
        """Even about ln R0."""
        if math.isinf(self.stderr):
            return 0.0, math.inf
        factor = math.exp(z * self.stderr / self.value) if self.stderr else 1.0
        return self.value / factor, self.value * factor


def reproduction_of(
    objective: Objective, best: Expansion, uncertainty: Uncertainty
) -> Reproduction | str | None:
    if not objective.model.infected:
        return None
    from fractb.epidemic.reproduction.number import NextGeneration  # loads SymPy

    try:
        generation = NextGeneration(objective.model_at(best.point))
        moved = [objective.model_at(best.point + shift) for shift in np.diag(best.steps)]
    except FractbError as error:
        return str(error)
    changes = np.array([generation.at(model) for model in moved]) - generation.value
    gradient = np.where(np.abs(changes) < _ROUNDING * generation.value, 0, changes) / best.steps
    stderr = float(uncertainty.spread(gradient))
    determined = stderr <= _VAGUE * generation.value and is_determined(gradient, best)
    return Reproduction(generation.value, stderr if determined else math.inf, generation.warning())
