"""Rewrite a tape into the few operations that have a recurrence in p.

What is left: "known" (c t^e, with SymPy c and e), "state", add, sub, neg, mul, div, "diff",
"regrade", and functions z = g(u), each with the node of g'(u).

A power of t has grade p^0, so a term free of y enters the first component only. But a function
other than a polynomial has no finite closed form unless its argument's p^0 part is constant.
"regrade" sees to that: it moves each t^e of that part to the grade p^ceil(e), which leaves the
sum at p = 1 as it is.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy

from fractb.errors import NoSeriesError
from fractb.model.tape.derivative import partial_of
from fractb.model.tape.nodes import SWITCHES, Builder, Node, Tape
from fractb.model.tape.symbolic import apply_to_sympy, real_derivative, to_sympy

ARITHMETIC = ("add", "sub", "neg", "mul", "div", "diff", "regrade")


class Lowered(NamedTuple):
    nodes: list[Node]
    outputs: list[int]
    slopes: dict[int, int]  # the node of g'(u), for each node g(u)


def lower(tape: Tape, parameters: Mapping[str, Any], sides: Mapping[int, int]) -> Lowered:
    """`sides` gives the sign that each switch's argument has just after t = 0."""
    rewriter = _Rewriter()
    builder, new = rewriter.builder, []
    for position, (op, args, value) in enumerate(tape.nodes):
        if op == "state":
            new.append(builder.add(Node(op, (), value)))
        elif op == "time":
            new.append(rewriter.known(1, 1))
        elif not args:
            new.append(rewriter.known(to_sympy(tape.select([position]), (), parameters)[0]))
        else:
            new.append(rewriter.rewrite(op, [new[a] for a in args], value, sides.get(position)))
    lowered = builder.tape(new[output] for output in tape.outputs)
    builder, slopes = Builder(lowered), {}
    for position, (op, args, _) in enumerate(builder.nodes):  # the list grows as slopes are added
        if op == "pow":
            slopes[position] = builder.apply(
                "mul", args[1], builder.apply("div", position, args[0])
            )
        elif args and op not in ARITHMETIC:
            slopes[position] = partial_of(builder, position, 0)
    nodes = [
        node if node.op not in ("const", "pi") else _known(to_sympy(Tape((node,), (0,)))[0], 0)
        for node in builder.nodes
    ]
    return Lowered(nodes, list(lowered.outputs), slopes)


def _known(coefficient: Any, exponent: Any) -> Node:
    return Node("known", (), (sympy.S.One * coefficient, sympy.S.One * exponent))


class _Rewriter:
    def __init__(self) -> None:
        self.builder = Builder()

    def known(self, coefficient: Any, exponent: Any = 0) -> int:
        return self.builder.add(_known(coefficient, exponent))

    def node(self, op: str, *args: int, value: Any = None) -> int:
        return self.builder.add(Node(op, args, value))

    def monomial(self, position: int) -> tuple[Any, Any] | None:
        node = self.builder.nodes[position]
        return node.value if node.op == "known" else None

    def rewrite(self, op: str, args: list[int], value: Any, side: int | None) -> int:
        monomials = [m for m in map(self.monomial, args) if m is not None]
        if len(monomials) == len(args) and (exact := self.fold(op, monomials, value)) is not None:
            return exact
        last = self.monomial(args[-1])
        if op in SWITCHES:
            return self.branch(op, args, side)
        if op == "div" and last is not None and last[0] != 0:
            return self.node("mul", args[0], self.known(1 / last[0], -last[1]))
        if op == "div":
            return self.node("div", args[0], self.node("regrade", args[1]))
        if op in ARITHMETIC:
            return self.node(op, *args, value=value)
        if op != "pow":
            return self.node(op, self.node("regrade", args[0]))
        if last is None or last[1] != 0:
            logarithm = self.rewrite("log", args[:1], None, None)
            return self.rewrite("exp", [self.node("mul", args[1], logarithm)], None, None)
        if not last[0].is_Integer:
            return self.node("pow", self.node("regrade", args[0]), args[1])
        power = self.whole_power(args[0], abs(int(last[0])))
        return power if last[0] >= 0 else self.rewrite("div", [self.known(1), power], None, None)

    def fold(self, op: str, monomials: list[tuple[Any, Any]], value: Any) -> int | None:
        """An operation on powers of t that gives another."""
        (c, e), (d, f) = monomials[0], monomials[-1]
        if op == "diff":
            return self.known(real_derivative(c, value), e)
        if op in ("mul", "div"):
            exponent = e + f if op == "mul" else e - f
        elif op == "pow" and f == 0:
            exponent = sympy.expand(e * d)
        elif e == f and (e == 0 or op in ("add", "sub", "neg")):
            exponent = e
        else:
            return None
        coefficient = apply_to_sympy(op, [m[0] for m in monomials])
        if coefficient.is_number and not (coefficient.is_finite and coefficient.is_real):
            raise NoSeriesError(f"no series exists: a {op} in the equations gives {coefficient}")
        return self.known(coefficient, exponent)

    def whole_power(self, base: int, exponent: int) -> int:
        if exponent <= 1:
            return base if exponent else self.known(1)
        half = self.whole_power(base, exponent // 2)
        square = self.node("mul", half, half)
        return self.node("mul", square, base) if exponent % 2 else square

    def branch(self, op: str, args: list[int], side: int | None) -> int:
        if side is None:
            raise NoSeriesError(f"no series exists: {op} is not smooth")
        if op in ("step", "sign"):
            return self.known(side if op == "sign" else max(side, 0))
        if op == "abs":
            return args[0] if side > 0 else self.rewrite("neg", args, None, None)
        return args[0] if (side > 0) == (op == "max") else args[1]
