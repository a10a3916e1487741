"""The basic reproduction number, by the next-generation matrix."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy.polys.fields import sfield
from sympy.polys.matrices import DomainMatrix

from fractb.checks import Array
from fractb.epidemic.deadline import within
from fractb.epidemic.equilibria.steady import require_autonomous
from fractb.epidemic.factoring import readable
from fractb.epidemic.reproduction.disease_free import disease_free
from fractb.epidemic.reproduction.infections import find_infections
from fractb.errors import ModelError, SolverError, warn
from fractb.model import Model, require_model
from fractb.model.exact import symbol_values
from fractb.model.tape.derivative import Jacobian, jacobian
from fractb.model.tape.nodes import SWITCHES
from fractb.model.tape.symbolic import to_sympy
from fractb.native.program import slopes_at


class ReproductionNumber(float):
    """R0 as a float, with what it was computed from.

    Attributes:
        new_infections: each infected state's new infections, in SymPy.
        disease_free: the disease-free state.
        F, V: the matrices of new infections and of transitions, in the order of model.infected.
    """

    new_infections: dict[str, Any]
    disease_free: dict[str, float]
    F: Array
    V: Array


def r0(
    model: Model, symbolic: bool = False, *, new_infections: Mapping[Any, Any] | None = None
) -> Any:
    """The spectral radius of F V^-1 at the disease-free state.

    The method is that of van den Driessche and Watmough (2002), and does not depend on the orders.
    A closed population keeps its own total, all of it susceptible.

    Args:
        symbolic: return a factored SymPy formula in the parameters, not a number.
        new_infections: the gains of infected states that count as new infections, by state. By
            default, the flows from uninfected to infected states, or the like terms of equations.

    Warns:
        AccuracyWarning: if an assumption of the method fails.

    Example:
        >>> sis = Model({"S": "g*I - b*S*I", "I": "b*S*I - g*I"}, [99, 1], {"b": 0.01, "g": 0.5},
        ...             infected=["I"])
        >>> r0(sis), r0(sis, symbolic=True)
        (2.0, 100*b/g)
    """
    generation = NextGeneration(require_model(model), new_infections)
    generation.warn()
    if not symbolic:
        return generation.number()
    formula = generation.formula(seconds=30)
    if formula is None:
        raise SolverError(
            "R0 has no closed form that can be found quickly; use r0(model) for its value"
        )
    return formula


class NextGeneration:
    def __init__(self, model: Model, new_infections: Mapping[Any, Any] | None = None) -> None:
        require_autonomous(model, "R0")
        self.model = model
        self.infections = find_infections(model, new_infections)
        self.steady, self.point, self.doubts = disease_free(model, self.infections)
        self._sick = [model.states.index(state) for state in model.infected]
        self._gains = jacobian(self.infections.tape)
        self.F, self.V = self.matrices(model.parameters, self.point)
        if not np.isfinite([self.F, self.V]).all():
            raise ModelError(
                "R0 is not defined: the equations are not smooth at the disease-free state"
            )
        if np.linalg.matrix_rank(self.V / (np.abs(self.V).max(axis=0) + 1e-300)) < len(self.V):
            raise ModelError(
                "R0 is not defined: some infected state is never left, so the matrix V is "
                "singular; check infected"
            )
        self.value = spectral_radius(self.F, self.V)
        self.doubts += self._failed_assumptions()

    def matrices(self, parameters: Mapping[str, float], point: Array) -> tuple[Array, Array]:
        if any(node.op in SWITCHES for node in self.model.system.tape.nodes):
            point = point.copy()
            point[self._sick] = 1e-100  # at a kink such as max(0, I), the side with infection
        gains = slopes_at(self._gains, parameters, point)[: len(self._sick), self._sick]
        slopes = slopes_at(self.model.system.jacobian, parameters, point)
        with np.errstate(invalid="ignore"):
            return gains, gains - slopes[np.ix_(self._sick, self._sick)]

    def _failed_assumptions(self) -> list[str]:
        model, failed = self.model, []
        tiny = 1e-12 * max(np.abs(self.F).max(), np.abs(self.V).max())
        if not self.point.any() and not self.F.any():
            failed.append("without infection the population dies out, so nobody is susceptible")
        if self.F.min() < -tiny:
            failed.append("some new infections are negative")
        between = self.V - np.diag(np.diag(self.V))
        if between.max() > tiny or np.linalg.eigvals(self.V).real.min() <= 0:
            failed.append("the transitions V do not end every infection (check new_infections)")
        slopes = slopes_at(model.system.jacobian, model.parameters, self.point)[self._sick]
        feeders = np.setdiff1d(np.flatnonzero(np.abs(slopes).max(axis=0) > tiny), self._sick)
        if feeders.size:
            listed = ", ".join(model.states[i] for i in feeders)
            failed.append(f"{listed} feeds the infected states by itself and belongs among them")
        return failed

    def warning(self) -> str:
        causes = "; ".join(self.doubts)
        return (
            causes and f"R0 may not be a threshold, as an assumption of the method fails: {causes}"
        )

    def warn(self) -> None:
        if self.doubts:
            warn(self.warning())

    @cached_property
    def new_infections(self) -> dict[str, Any]:
        gains = to_sympy(self.infections.tape, [sympy.Symbol(state) for state in self.model.states])
        return {
            state: gain for state, gain in zip(self.model.infected, gains, strict=True) if gain != 0
        }

    def number(self) -> ReproductionNumber:
        number = ReproductionNumber(self.value)
        number.new_infections, number.F, number.V = self.new_infections, self.F, self.V
        number.disease_free = dict(zip(self.model.states, self.point.tolist(), strict=True))
        return number

    def formula(self, seconds: float) -> Any:
        """R0 in the parameters, or None."""
        point = self.steady.formula(self.point)
        return None if point is None else within(seconds, lambda: self._formula(point))

    def _formula(self, point: list[Any]) -> Any:
        size = len(self._sick)

        def block(slopes: Jacobian, rows: list[int]) -> list[Any]:
            entries = dict(zip(slopes.entries, to_sympy(slopes.tape, point), strict=True))
            return [entries.get((i, j), sympy.S.Zero) for i in rows for j in self._sick]

        both = block(self._gains, list(range(size))) + block(self.model.system.jacobian, self._sick)
        field, entries = sfield(both, domain=sympy.QQ)
        rows = [entries[k : k + size] for k in range(0, len(entries), size)]
        gains, slopes = (
            DomainMatrix(r, (size, size), field.to_domain()) for r in (rows[:size], rows[size:])
        )
        # Only the states in which infections begin give non-zero eigenvalues.
        begin = [i for i in range(size) if any(rows[i])] or [0]
        matrix = (gains * (gains - slopes).inv()).extract(begin, begin)
        x = sympy.Dummy("x")
        characteristic = sum(c.as_expr() * x**k for k, c in enumerate(reversed(matrix.charpoly())))
        values = symbol_values(self.model)
        roots = []
        for factor, _ in sympy.factor_list(sympy.numer(sympy.together(characteristic)))[1]:
            if factor.has(x) and factor != x:
                lead, *rest = sympy.Poly(factor, x).all_coeffs()
                roots.append(_largest_root([readable(-c / lead, values) for c in rest]))
        if None in roots:
            return None
        formula = sympy.Max(*roots, evaluate=False) if len(roots) > 1 else sum(roots, sympy.S.Zero)
        agrees = np.isclose(
            complex(formula.xreplace(values).evalf()), self.value, rtol=1e-8, atol=1e-300
        )
        return formula if agrees else None


def spectral_radius(gains: Array, transitions: Array) -> float:
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(transitions.T, gains.T))).max())


def _largest_root(lower: list[Any]) -> Any:
    """Of x^n = lower[0] x^(n-1) + ..., for a cycle of hosts or a quadratic."""
    if not any(c != 0 for c in lower[:-1]):
        return sympy.root(lower[-1], len(lower))
    if len(lower) == 2:
        return lower[0] / 2 + sympy.sqrt(sympy.factor(lower[0] ** 2 + 4 * lower[1])) / 2
    return None
