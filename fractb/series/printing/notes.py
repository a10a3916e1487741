"""What a reader must know of the equation behind a series, beyond its range."""

import math
from typing import Any

import numpy as np
import sympy

from fractb.model.notes import operator_notes
from fractb.model.tape.operations import ON_STATE
from fractb.series.equation.kernels import FASTEST_RATIO
from fractb.series.equation.problem import Equation
from fractb.series.printing.notation import Latex, Text

_DIGITS = 6


def equation_notes(equation: Equation) -> list[str]:
    notes = _operator_notes(equation) if equation.weights else []
    if (end := _end(equation)) is not None:
        delayed = equation.first_change == equation.first_delay
        cause = "each delayed state is its history" if delayed else "no switch of t has turned"
        before = "<" if equation.weights else "<="
        notes.append(f"The series holds only for 0 <= t {before} {Text({})(end)}, where {cause}.")
    for b, top in _lower_orders(equation):
        within = f"{top - 1} < {Text({})(b)} <= {top}" if top else f"{Text({})(b)} = 0"
        notes.append(f"The series is for {within}, as in the model.")
    if vanishing := [lag for lag, value in equation.lags if not value and not lag.is_number]:
        notes.append(f"The series is for a delay {vanishing[0]} of 0, as in the model.")
    if equation.symbols and equation.branch.switches.outputs:
        notes.append("The series follows the first branch of each switch, at the model's values.")
    if equation.singular and equation.singular.entries:
        notes.append(
            "t = 0 is a regular singular point, whose terms are inverted with the derivative. "
            "Of the solutions that may start there, this is the one in these powers of t."
        )
    exponents = set().union(*(exponent.free_symbols for exponent in equation.exponents))
    if equation.singular and exponents:
        near = ", ".join(
            f"{s} = {float(equation.given.typical[s]):g}" for s in sorted(exponents, key=str)
        )
        notes.append(
            f"With a negative power of t in the equations, the series holds near {near}, and "
            "elsewhere only if its powers of t rise."
        )
    return notes


def _operator_notes(equation: Equation) -> list[str]:
    model = equation.model
    if equation.symbols:
        operator = model.derivative
        notes = [
            f"Operator: {operator.title}, with the normalisation B = {operator.normalization_text} "
            "for the order a, and c = (1 - a)/B.",
            "The solution jumps at t = 0, to the root of y = y0 + c f(0, y)."
            if model.jump
            else "With jump = false, c f(0, y0) is subtracted, so the solution does not jump.",
        ]
    else:
        initial = np.array([row[0] for row in model.taylor(model.order)])
        notes = operator_notes(model, initial, equation.start)
    if equation.implicit and equation.ratio <= FASTEST_RATIO:
        notes.append("The series is taken about y(0+), since the usual one about y0 diverges.")
    elif equation.implicit:
        notes.append(
            f"The series is taken about y(0+). Here c df/dy has an eigenvalue of size "
            f"{equation.ratio:.3g}, and the usual one about y0 is slow above {FASTEST_RATIO} and "
            "diverges above 1."
        )
    elif equation.symbols:
        notes.append("The series converges only if every eigenvalue of c df/dy is below 1 in size.")
    return notes


def _lower_orders(equation: Equation) -> list[tuple[Any, int]]:
    """Each symbolic b of a caputo(y, b) with ceil(b), if that picks among y's initial values."""
    terms = equation.model.system.terms
    tops = (math.ceil(term.value(equation.numbers)) for term in terms)
    found = zip(terms, equation.lower_orders, tops, strict=True)
    return list(
        dict.fromkeys(
            (b, top)
            for term, b, top in found
            if not b.is_number and (top == 0 or len(equation.taylor[term.state]) > 1)
        )
    )


def _end(equation: Equation) -> Any:
    """The time of the first delay or switch of t, in SymPy; None if there is none."""
    ends = [
        sympy.Float(value, _DIGITS) if time.is_number else time
        for time, value in [*equation.lags, (sympy.S.One, equation.first_switch)]
        if 0 < value < math.inf
    ]
    return sympy.Min(*ends) if ends else None


def domain_latex(equation: Equation, notation: Latex) -> str:
    """What follows a formula that holds for some lower orders, on one branch, or to some time."""
    orders = "".join(
        rf", \quad {top - 1} < {notation(b)} \le {top}" if top else rf", \quad {notation(b)} = 0"
        for b, top in _lower_orders(equation)
    )
    if equation.symbols and any(bits & ON_STATE for bits in equation.branch.switches.depends):
        orders += r", \quad \text{on the model's first branch}"
    if (end := _end(equation)) is None:
        return orders
    moves = equation.first_switch < math.inf and any(
        equation.parameters[name].free_symbols for name in equation.branch.switches.parameters
    )
    before = "<" if equation.weights else r"\le"
    where = r"\text{ at the model's values}" * moves
    return rf"{orders}, \quad 0 \le t {before} {notation(end)}{where}"
