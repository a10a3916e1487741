"""What a method needs to know of a system, whether it is a Model or a Python function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fractb import limits
from fractb.checks import Array
from fractb.errors import ModelError
from fractb.model import Model
from fractb.model.conservation import broken_totals
from fractb.model.tape.switches import switch_times
from fractb.native.callbacks import UserFunction
from fractb.native.frame import Function
from fractb.native.linalg import LANES
from fractb.native.program import program_of
from fractb.report.plots import Labels

BY_DIFFERENCES = Function(np.empty(0))


@dataclass(frozen=True)
class Problem(ABC):
    """D^{orders[i]} y_i = f_i(t, y) on [start, end], with checked arguments.

    Attributes:
        taylor: for each state, y(start), y'(start), ...: ceil(order) entries.
    """

    start: float
    end: float
    orders: tuple[float, ...]
    taylor: Sequence[tuple[float, ...]]
    labels: Labels

    @property
    def initial(self) -> Array:
        return np.array([row[0] for row in self.taylor])

    @property
    def autonomous(self) -> bool:
        """Whether f is known not to depend on t."""
        return False

    def remarks(self) -> list[str]:
        """What a reader of the solution should know about the model."""
        return []

    @abstractmethod
    def rhs(self, evaluations: float = 0, width: int = 1) -> Function:
        """A new frame for f, to be evaluated about this often."""

    def rhs_lanes(self, evaluations: float = 0) -> Function:
        """A new wide frame, for f at several points in one evaluation."""
        return self.rhs(evaluations, LANES)

    @abstractmethod
    def exact_jacobian(self) -> Function:
        """A new frame for df/dy, or BY_DIFFERENCES."""

    @abstractmethod
    def breakpoints(self) -> list[float]:
        """The known times inside the span at which f jumps or has a kink."""

    def jacobian(self) -> Function:
        if len(self.orders) > limits.IMPLICIT_STATES:
            raise ModelError(
                f"implicit methods take at most {limits.IMPLICIT_STATES:,} states; got "
                f"{len(self.orders):,}. Use method='adams'"
            )
        return self.exact_jacobian()

    def slopes(self, t: float, y: Array) -> Array:
        """df/dy at one point, from Python."""
        n, exact = len(y), self.exact_jacobian()
        if exact is not BY_DIFFERENCES:
            return exact(t, y, n * n).reshape(n, n)
        rhs = self.rhs()
        sizes = 1e-7 * (np.abs(y) + (1e-3 * np.abs(y).max() or 1))
        with np.errstate(all="ignore"):
            shifted = np.array([rhs(t, y + shift, n) for shift in np.diag(sizes)])
            return np.asarray((shifted - rhs(t, y, n)).T / sizes)


@dataclass(frozen=True)
class ModelProblem(Problem):
    model: Model

    @classmethod
    def of(cls, model: Model, t_end: Any = None, order: Any = None) -> "ModelProblem":
        orders = model.orders(order)
        return cls(0.0, model.end_time(t_end), orders, model.taylor(orders), model.labels, model)

    @property
    def autonomous(self) -> bool:
        return self.model.system.tape.autonomous

    def remarks(self) -> list[str]:
        return broken_totals(self.model, self.orders)

    def rhs(self, evaluations: float = 0, width: int = 1) -> Function:
        program = program_of(self.model.system.tape, len(self.orders))
        return program.bind(self.model.parameters, evaluations, width)

    def exact_jacobian(self) -> Function:
        tape, entries = self.model.system.jacobian
        return program_of(tape, len(self.orders), entries).bind(self.model.parameters)

    def breakpoints(self) -> list[float]:
        return switch_times(self.model.system.tape, self.model.parameters, self.end)


@dataclass(frozen=True)
class FunctionProblem(Problem):
    fun: UserFunction
    jac: UserFunction | None
    sparsity: Any
    known_breakpoints: tuple[float, ...]

    def rhs(self, evaluations: float = 0, width: int = 1) -> Function:
        return self.fun.bind(width)

    def exact_jacobian(self) -> Function:
        return BY_DIFFERENCES if self.jac is None else self.jac.bind()

    def breakpoints(self) -> list[float]:
        return sorted(t for t in self.known_breakpoints if self.start < t < self.end)
