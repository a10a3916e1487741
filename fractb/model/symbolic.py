"""Between tapes and SymPy. Only the symbolic features import this module."""

from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import TYPE_CHECKING, Any

import sympy

from fractb import limits
from fractb.errors import ModelError, shown
from fractb.model.constants import Constant
from fractb.model.names import normalise
from fractb.model.numbers import plain_number, rational
from fractb.model.parser import FUNCTIONS, Scope
from fractb.model.tape import Node, Tape

if TYPE_CHECKING:
    from fractb.model.model import Model

TIME = sympy.Symbol("t")


def _power(base: Any, exponent: Any) -> Any:
    if base.is_Rational and exponent.is_Rational:
        bits = max(base.p.bit_length(), base.q.bit_length()) - 1
        if bits * abs(exponent) > 10**6:
            raise ModelError(
                f"a power with exponent {float(exponent):g} is too large to keep exact"
            )
    return base**exponent


_TO_SYMPY: dict[str, Any] = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "neg": lambda a: -a,
    "pow": _power,
    "abs": sympy.Abs,
    "step": lambda a: sympy.Heaviside(a, 1),
    "min": sympy.Min,
    "max": sympy.Max,
}


def apply_to_sympy(op: str, args: Sequence[Any]) -> Any:
    """One of the tape's operations on SymPy values."""
    return (_TO_SYMPY.get(op) or getattr(sympy, op))(*args)


def to_sympy(
    tape: Tape,
    states: Sequence[Any] = (),
    parameters: Mapping[str, Any] | None = None,
    t: Any = TIME,
) -> list[Any]:
    """A tape's outputs in SymPy. A parameter without an entry becomes a plain symbol."""
    uses = Counter(a for node in tape.nodes for a in node.args) + Counter(tape.outputs)
    # A sum stays a list of terms until it is used: adding a thousand terms one by one is quadratic.
    terms: list[list[Any]] = []

    def whole(position: int) -> Any:
        if len(terms[position]) > 1:
            terms[position] = [sympy.Add(*terms[position])]
        return terms[position][0]

    for op, args, value in tape.nodes:
        if op in ("add", "sub"):
            left, right = (terms[a] if uses[a] == 1 else [whole(a)] for a in args)
            terms.append(left + (right if op == "add" else [-term for term in right]))
        elif args:
            terms.append([apply_to_sympy(op, [whole(a) for a in args])])
        elif op == "state":
            terms.append([states[value]])
        elif op == "parameter":
            terms.append([(parameters or {}).get(value, sympy.Symbol(value))])
        else:
            terms.append([t if op == "time" else sympy.pi if op == "pi" else exact(value)])
    return [whole(output) for output in tape.outputs]


def real_derivative(expression: Any, variable: str) -> Any:
    """The derivative by a plain symbol, taken to be real, as abs(x) needs."""
    plain, real = sympy.Symbol(variable), sympy.Symbol(variable, real=True)
    if not expression.has(sympy.Abs, sympy.sign):
        return expression.diff(plain)
    return expression.xreplace({plain: real}).diff(real).xreplace({real: plain})


def distribute(expression: Any) -> Any:
    """Multiply out sums. Unlike sympy.expand, this leaves denominators and functions alone."""
    if expression.is_Add:
        return sympy.Add(*map(distribute, expression.args))
    if expression.is_Mul and any(factor.is_Add for factor in expression.args):
        factors = (sympy.Add.make_args(distribute(factor)) for factor in expression.args)
        return sympy.Add(*(sympy.Mul(*choice) for choice in product(*factors)))
    return expression


def exact(value: Constant, parameters: Mapping[str, Any] | None = None) -> Any:
    """A constant as an exact SymPy value: 0.1 is 1/10."""
    if isinstance(value, Tape):
        return to_sympy(value, parameters=parameters)[0]
    fraction = rational(value)
    return sympy.Rational(fraction.numerator, fraction.denominator)


def exact_parameters(model: "Model") -> dict[str, Any]:
    return {name: exact(value) for name, value in model._exact_parameters.items()}


def symbol_values(model: "Model") -> dict[Any, Any]:
    """The same by symbol, for substituting into a formula."""
    return {sympy.Symbol(name): value for name, value in exact_parameters(model).items()}


def exact_initial(model: "Model", parameters: Mapping[str, Any] | None = None) -> list[list[Any]]:
    """Each state's initial value and derivatives, at these parameters or else the model's."""
    values = exact_parameters(model) if parameters is None else parameters
    return [[exact(entry, values) for entry in row] for row in model._exact_initial.values()]


def exact_orders(model: "Model") -> list[Fraction]:
    return [rational(order) for order in model._exact_order]


def from_sympy(expression: Any, scope: Scope) -> int:
    """The node of a SymPy expression. Symbols are matched by name alone."""
    builder = scope.builder
    seen: dict[Any, int] = {}

    def visit(part: Any, depth: int) -> int:
        if depth > 2 * limits.NESTING:
            raise ModelError(f"the expression is nested over {2 * limits.NESTING} deep, the limit")
        if not isinstance(part, sympy.Expr):
            raise ModelError(f"{shown(part)} is not an expression")
        if part not in seen:
            seen[part] = convert(part, depth + 1)
        return seen[part]

    def convert(part: Any, depth: int) -> int:
        name = type(part).__name__
        if part.is_Symbol:
            return scope.lookup(normalise(part.name))
        if part.is_Rational:
            return builder.const(Fraction(int(part.p), int(part.q)))
        if part.is_Float:
            number = float(part) if part._prec <= 53 else Decimal(str(part))
            return builder.const(rational(plain_number(number)))
        if part is sympy.pi:
            return builder.add(Node("pi"))
        if part is sympy.E:
            return builder.apply("exp", builder.one)
        if isinstance(part, sympy.core.function.AppliedUndef):
            if all(argument.is_Symbol for argument in part.args) and name in scope.names:
                return scope.lookup(name)
        elif isinstance(part, sympy.Derivative) and "diff" in scope.functions:
            args = [part.expr, *part.variables]
            return scope.functions["diff"](*(visit(argument, depth) for argument in args))
        elif part.is_Add or part.is_Mul or part.is_Pow:
            nodes = [visit(argument, depth) for argument in part.args]
            if part.is_Pow and part.exp == -1:
                return builder.apply("div", builder.one, nodes[0])
            return reduce(lambda a, b: builder.apply(name.lower(), a, b), nodes)
        elif name.lower() in FUNCTIONS:
            args = part.args[:1] if name == "Heaviside" else part.args
            return scope.call(name.lower(), [visit(argument, depth) for argument in args])
        hint = "; write a switch with Heaviside, Min or Max" if name == "Piecewise" else ""
        raise ModelError(f"{shown(part)} ({name}) is not a supported real expression{hint}")

    return visit(expression, 0)
