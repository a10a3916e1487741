"""The Newton matrices of a problem, in the form that suits it."""

import numpy as np

from fractb.native.frame import Function
from fractb.solvers.linear.dense import dense_matrices
from fractb.solvers.problem import FunctionProblem, Problem


def slopes_of(problem: Problem) -> Function:
    """A new frame that gives df/dy to `linearise`. It is empty for finite differences."""
    return problem.jacobian()


def _kind(problem: Problem) -> tuple[int, bool]:
    return len(problem.orders), not (isinstance(problem, FunctionProblem) and problem.jac is None)


class NewtonMatrices:
    """Room for some Jacobians and their factors, for one thread's kernels.

    Attributes:
        handle: what the functions of calls.py take. It is valid while this object lives.
        function: has the exception behind a failed `factor`.
    """

    def __init__(self, problem: Problem, slots: int) -> None:
        self._kind = _kind(problem)
        self.handle, self._owner = dense_matrices(self._kind[0], slots, self._kind[1])
        self.function = Function(np.empty(0))

    def fits(self, problem: Problem) -> bool:
        """Whether these matrices can serve another problem."""
        return _kind(problem) == self._kind
