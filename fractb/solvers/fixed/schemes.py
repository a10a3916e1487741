"""The fixed-step methods. A new one is a rule in rules.py and a row here."""

from collections.abc import Callable
from typing import NamedTuple

from fractb.solvers.fixed.rules import (
    GRUNWALD_EXPLICIT,
    GRUNWALD_IMPLICIT,
    RECTANGLE,
    TRAPEZOID,
    Rule,
)


class Scheme(NamedTuple):
    """One rule, or a predictor and a corrector.

    Attributes:
        order: the order of the error at a fixed t > 0, from the smallest order a of the system,
            where the solution behaves like t^a at the start.
    """

    rules: tuple[Rule, ...]
    implicit: bool
    order: Callable[[float], float]


SCHEMES = {
    "adams": Scheme((RECTANGLE, TRAPEZOID), False, lambda a: min(2.0, 1 + a)),
    "gl": Scheme((GRUNWALD_EXPLICIT,), False, lambda a: 1.0),
    "gl-implicit": Scheme((GRUNWALD_IMPLICIT,), True, lambda a: 1.0),
    "trapezoid": Scheme((TRAPEZOID,), True, lambda a: min(2.0, 1 + a)),
}
