"""How a PDE's derivatives are written: u_xx, diff(u^2, x), u_xt and caputo(u, 0.5).

Each becomes a node "diff", whose value is a space variable's name or an InTime.
"""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sympy import Expr, S

from fractb.errors import ModelError, warn
from fractb.model.language.names import find
from fractb.model.language.parser import Scope
from fractb.model.tape.nodes import Tape
from fractb.model.tape.operations import ON_STATE, VARYING, Node

USUAL_SPACE = ("x", "y", "z")
_MOST_DERIVATIVES = 20
_SPELLING = "write derivatives as u_x, u_xx + u_yy or diff(u^2, x)"


class InTime(NamedTuple):
    """A Caputo derivative, which takes t^k to 0 for the whole numbers k below its ceiling."""

    order: Expr
    ceiling: int


FIRST = InTime(S.One, 1)


class PdeScope(Scope):
    """Reads derivatives. Until its order has a value, caputo's node holds that order's tape.

    Args:
        differentiable: the unknowns and the definitions, which may take subscripts.
        letters: the space variables that a subscript may name.

    Attributes:
        space: the space variables by which something is differentiated.
    """

    def __init__(self, differentiable: Collection[str], letters: Sequence[str]) -> None:
        super().__init__(free=True)
        self.functions |= {"diff": self._diff, "caputo": self._caputo}
        self.space: dict[str, None] = {}
        self._differentiable = differentiable
        self._letter = "|".join(map(re.escape, sorted([*letters, "t"], key=len, reverse=True)))

    def read(self, expression: object) -> int:
        """u(x, t) and u_x(x, t) are u and u_x."""
        if isinstance(expression, str):
            functions = "|".join(map(re.escape, self._differentiable))
            arguments = rf"\(\s*(?:{self._letter})(?:\s*,\s*(?:{self._letter}))+\s*\)"
            expression = re.sub(
                rf"(?<![^\W\d])((?:{functions})(?:_\w+|_\{{\w+\}})?){arguments}", r"\1 ", expression
            )
            if found := re.search(r"[∂∇]|\\partial|\\nabla", expression):
                raise ModelError(f"{found[0]} is not read; {_SPELLING}")
            if found := re.search(rf"(?<!\w)(?:{functions})\([^(),]*,[^()]*\)", expression):
                raise ModelError(f"{found[0]}: a PDE takes no delays, nor shifted or scaled points")
        return super().read(expression)

    def _subscripted(self, name: str) -> tuple[str, list[str]] | None:
        """u_xt as u and its variables, unless a parameter has that name."""
        stem, _, subscript = name.rpartition("_")
        if super().find(name) or not re.fullmatch(f"(?:{self._letter})+", subscript):
            return None
        function = find(stem, self._differentiable)
        return (function, re.findall(self._letter, subscript)) if function else None

    def find(self, name: str) -> str | None:
        parts = self._subscripted(name)
        return parts[0] if parts else super().find(name)

    def lookup(self, name: str) -> int:
        if parts := self._subscripted(name):
            return self._diff(self.names[parts[0]], *map(self.lookup, parts[1]))
        return super().lookup(name)

    def _diff(self, node: int, *rest: int) -> int:
        variables: list[str | InTime] = []
        for argument in rest:
            op, _, value = self.builder.nodes[argument]
            if op in ("parameter", "time"):
                variables.append(value or FIRST)
            elif variables and op == "const" and value in range(1, _MOST_DERIVATIVES + 1):
                variables += variables[-1:] * (int(value) - 1)
            else:
                variables = []
                break
        if not variables:
            raise ModelError(
                f"diff takes space variables or t, and counts up to {_MOST_DERIVATIVES}: "
                "diff(u, x), diff(u, x, 2)"
            )
        if FIRST in variables and not self.builder.depends[node] & ON_STATE:
            raise ModelError("only what holds an unknown can be differentiated in t; write it out")
        self.space |= {variable: None for variable in variables if isinstance(variable, str)}
        for variable in variables:
            node = self.builder.add(Node("diff", (node,), variable))
        return node

    def _caputo(self, *args: int) -> int:
        nodes = self.builder.nodes
        inner = nodes[args[0]]
        while inner.op == "diff" and isinstance(inner.value, str):
            inner = nodes[inner.args[0]]
        if len(args) != 2 or inner.op != "state" or self.builder.depends[args[1]] & VARYING:
            raise ModelError(
                "caputo takes an unknown, or a derivative of one in space, and a constant order: "
                "caputo(u, 0.5), caputo(u_xx, beta)"
            )
        order: Tape = self.builder.tape([args[1]])
        return self.builder.add(Node("diff", args[:1], order))

    def check_symbols(self, symbols: Collection[str], states: Sequence[str]) -> None:
        """Find the names without a value that were hardly meant as constants."""
        state = "|".join(map(re.escape, states))
        for name in symbols:
            if misspelt := _misspelt(name, state, self._letter):
                raise ModelError(f"{name} would be a constant; {misspelt}")
            subscripted = re.fullmatch(rf"(?:{state})_(\w+)", name)
            if re.fullmatch(f"(?:{state}){{2,}}", name):
                fix = f"for the product write {'*'.join(re.findall(state, name))}"
            elif re.fullmatch(f"Δ(?:{state})", name) or (
                re.fullmatch(rf"d\d?(?:{state})", name)
                and any(re.fullmatch(r"d[xyzt]\d?", s) for s in symbols)
            ):
                fix = _SPELLING
            elif subscripted and set(subscripted[1]) <= {*symbols, *USUAL_SPACE, "t"}:
                fix = "if it is a derivative, list its variables in space"
            else:
                continue
            warn(f"{name} is read as a constant; {fix}", UserWarning)


def _misspelt(name: str, state: str, letter: str) -> str | None:
    """The fix for a name that is a misspelt derivative. state and letter are patterns."""
    letters = f"(?:{letter})+"
    if found := re.fullmatch(f"({state})({letters})", name):
        return f"for the derivative write {found[1]}_{found[2]}, and for a product use *"
    if found := re.fullmatch(f"((?:{state}){{2,}})(_{letters})", name):
        return f"write {'*'.join(re.findall(state, found[1]))}{found[2]}"
    if found := re.fullmatch(f"_({letters})", name):
        variables = ", ".join(re.findall(letter, found[1]))
        return f"for the derivative of a bracket write diff(..., {variables})"
    return None
