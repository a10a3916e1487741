"""Read an expression into a tape by a fixed grammar. No text is ever evaluated as code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed | power}        side by side means times
signed  = {"+" | "-"} power
power   = atom ["^" signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import re
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import Any

from fractb import limits
from fractb.errors import ModelError, shown, suggestion
from fractb.model.language.names import find, spelled
from fractb.model.language.tokens import Token, tokenise
from fractb.model.tape.nodes import OPERATIONS, VARYING, Builder, Node
from fractb.model.tape.numbers import plain_number, rational

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ALIASES = {"ln": "log", "heaviside": "step", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
FUNCTIONS = (
    *(op for op in OPERATIONS if op not in ("add", "sub", "mul", "div", "neg")),
    *("sqrt", "log10", "log2", "sec", "csc", "cot", "sech", "csch", "coth"),
    *_ALIASES,
)
_RECIPROCALS = {
    "sec": "cos",
    "csc": "sin",
    "cot": "tan",
    "sech": "cosh",
    "csch": "sinh",
    "coth": "tanh",
}


class Scope:
    """The names that expressions may use, and the builder that their nodes go to.

    Attributes:
        names: the node of each declared name.
        functions: further functions, each taking its arguments' nodes and giving a node.
        free: whether an unknown name is a new parameter rather than an error.
    """

    def __init__(self, builder: Builder | None = None, *, free: bool = False) -> None:
        self.builder = builder or Builder()
        self.names: dict[str, int] = {"t": self.builder.add(Node("time"))}
        self.functions: dict[str, Callable[..., int]] = {}
        self.free = free
        self._spellings: dict[tuple[str, int], str | None] = {}

    def find(self, name: str) -> str | None:
        """The declared name that this one spells. A miss searches them all, so it is remembered."""
        key = name, len(self.names)
        if key not in self._spellings:
            self._spellings[key] = find(name, self.names)
        return self._spellings[key]

    def declare(self, name: str, op: str, value: Any) -> None:
        self.names[name] = self.builder.add(Node(op, (), value))

    def read(self, expression: Any) -> int:
        """The node of a text, a number or a SymPy expression."""
        if isinstance(expression, str):
            node = _Parser(expression, self).whole()
        elif hasattr(expression, "free_symbols"):
            from fractb.model.language.from_sympy import from_sympy

            node = from_sympy(expression, self)
        else:
            node = self.builder.const(rational(plain_number(expression)))
        return self.builder.check_size(node)

    def lookup(self, name: str) -> int:
        if (found := self.find(name)) is not None:
            return self.names[found]
        if spelled(name) == "pi":
            return self.builder.add(Node("pi"))
        if self.free:
            self.declare(name, "parameter", name)
            return self.names[name]
        if factors := self._factors(name):
            raise ModelError(f"unknown name {name!r}; for a product, write {'*'.join(factors)}")
        hint = suggestion(name, self.names)
        if name in FUNCTIONS and name != "gamma" and "did you mean" not in hint:
            hint = f"for the function, write {name}(...)"
        raise ModelError(f"unknown name {shown(name)}; {hint}")

    def _factors(self, name: str) -> list[str]:
        """Declared names that spell this one when run together, as in βSI."""
        if len(name) > 40 or any(name == known + known[-1] for known in self.names):
            return []
        splits: dict[int, list[str]] = {0: []}
        for end in range(1, len(name) + 1):
            for start in list(splits):
                if self.find(name[start:end]):
                    splits.setdefault(end, [*splits[start], name[start:end]])
        factors = splits.get(len(name), [])
        return [] if "t" in factors[:-1] else factors

    def call(self, function: str, args: list[int]) -> int:
        """The node of one of FUNCTIONS."""
        apply, const = self.builder.apply, self.builder.const
        function = _ALIASES.get(function, function)
        if function in ("min", "max") and len(args) >= 2:
            return reduce(lambda a, b: apply(function, a, b), args)
        if len(args) != (wanted := 2 if function in ("min", "max", "pow") else 1):
            raise ModelError(
                f"{function} takes {'one argument' if wanted == 1 else 'two arguments'}; "
                f"got {len(args)}"
            )
        if function == "sqrt":
            return apply("pow", args[0], const(Fraction(1, 2)))
        if function in ("log10", "log2"):
            return apply("div", apply("log", args[0]), apply("log", const(int(function[3:]))))
        if function in _RECIPROCALS:
            return apply("div", self.builder.one, apply(_RECIPROCALS[function], args[0]))
        return apply(function, *args)


def names_in(expression: Any) -> set[str]:
    """The names that an expression mentions, its functions among them."""
    if isinstance(expression, str):
        return {token.text for token in tokenise(expression) if token.kind == "name"}
    return {str(symbol) for symbol in getattr(expression, "free_symbols", ())}


class _Parser:
    def __init__(self, text: str, scope: Scope) -> None:
        self.tokens = tokenise(text)
        self.scope = scope
        self.apply = scope.builder.apply
        self.at = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def text(self, start: int, end: int) -> str:
        tokens = self.tokens[start : min(end, start + 30)]
        return "".join(" " * token.spaced + token.text for token in tokens).strip()

    def whole(self) -> int:
        if self.next.kind == "end":
            raise ModelError("the expression is empty")
        node = self.sum()
        if self.next.kind != "end":
            raise self.unexpected()
        return node

    def unexpected(self, wanted: str = "") -> ModelError:
        self.refuse_decimal_comma(self.at)
        found = "the end" if self.next.kind == "end" else shown(self.next.text)
        before = self.text(max(0, self.at - 5), self.at)
        place = f"after {shown(before)}" if before else "at the start"
        problem = f"expected {wanted} but found {found}" if wanted else f"unexpected {found}"
        return ModelError(f"{problem} {place}")

    def refuse_decimal_comma(self, at: int) -> None:
        if at > 0 and self.tokens[at].text == ",":
            left, _, right = self.tokens[at - 1 : at + 2]
            if left.kind == right.kind == "number" and not right.spaced:
                raise ModelError(
                    f"{left.text},{right.text} has a comma; write a decimal with a point "
                    f"({left.text}.{right.text}), and thousands with no separator"
                )

    def sum(self) -> int:
        node = self.product()
        while self.next.text in ("+", "-"):
            node = self.apply("add" if self.take().text == "+" else "sub", node, self.product())
        return node

    def product(self) -> int:
        start, divided = self.at, False
        node = self.signed()
        while True:
            if self.next.text in ("*", "/"):
                divided = self.take().text == "/"
                node = self.apply("div" if divided else "mul", node, self.signed())
            elif self.starts_factor():
                if divided:
                    raise ModelError(
                        f"{shown(self.text(start, self.at + 1))} is ambiguous; "
                        "write a/(b*c) or a/b*c"
                    )
                node = self.apply("mul", node, self.signed())
            elif self.next.kind == "number":
                before, after = self.tokens[self.at - 1].text, self.next.text
                raise ModelError(
                    f"no operator between {shown(before)} and {shown(after)}; for a product "
                    "write *, and write a number with no spaces or separators"
                )
            else:
                return node

    def starts_factor(self) -> bool:
        return self.next.kind == "name" or self.next.text in _CLOSERS

    def signed(self) -> int:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise ModelError(f"the expression is nested over {limits.NESTING} deep, the limit")
        negative = False
        while self.next.text in ("+", "-"):
            negative ^= self.take().text == "-"
        node = self.power()
        self.depth -= 1
        return self.apply("neg", node) if negative else node

    def power(self) -> int:
        start = self.at
        euler = self.next.text == "e" and "e" not in self.scope.names
        if euler and self.tokens[self.at + 1].text == "^":
            self.take()
            base = None
        else:
            base = self.atom()
            if self.next.text != "^":
                return base
        self.take()
        exponent = self.signed()
        last = self.tokens[self.at - 1]
        if self.starts_factor() and last.kind != "sign" and (base is None or not self.next.spaced):
            raise ModelError(
                f"{shown(self.text(start, self.at + 1))} is ambiguous; write a^(b*c) or a^b*c"
            )
        return self.apply("exp", exponent) if base is None else self.apply("pow", base, exponent)

    def atom(self) -> int:
        if self.next.kind == "number":
            text = self.take().text
            scaled = re.search(r"([eE])[-+]", text)
            if (
                scaled
                and scaled[1] in self.scope.names
                and self.next.kind == "name"
                and not self.next.spaced
            ):
                raise ModelError(
                    f"{text}{self.next.text} is ambiguous, as {scaled[1]} is a name; write * in it"
                )
            return self.scope.builder.const(_literal(text))
        if self.next.text in _CLOSERS:
            closer = _CLOSERS[self.take().text]
            node = self.sum()
            self.close(closer)
            return node
        if self.next.kind != "name":
            raise self.unexpected("a number, a name or '('")
        name = self.take().text
        return self.applied(name) if self.next.text in _CLOSERS else self.scope.lookup(name)

    def close(self, closer: str) -> None:
        if self.next.text != closer:
            raise self.unexpected(repr(closer))
        self.take()

    def arguments(self) -> list[int]:
        closer = _CLOSERS[self.take().text]
        args, commas = [self.sum()], []
        while self.next.text == ",":
            commas.append(self.at)
            self.take()
            args.append(self.sum())
        if len(args) > 2:  # max(S, 0,5) would otherwise pass as three arguments
            for comma in commas:
                self.refuse_decimal_comma(comma)
        self.close(closer)
        return args

    def applied(self, name: str) -> int:
        """A name before a bracket: a call, a state written as S(t), or a product."""
        scope, start = self.scope, self.at
        declared = scope.find(name)
        function = spelled(name).lower()
        if name in scope.functions:
            return scope.functions[name](*self.arguments())
        if function in FUNCTIONS and (declared is None or scope.free):
            return scope.call(function, self.arguments())
        if declared is None and function != "pi":
            raise ModelError(f"unknown function {shown(name)}; {suggestion(name, FUNCTIONS)}")
        node, spaced = scope.lookup(name), self.next.spaced
        depends = scope.builder.depends
        end = self.closing(start)
        inside = [token.text for token in self.tokens[start + 1 : end]]
        if inside == ["t"] and depends[node] & VARYING and name != "t":
            self.at = end + 1
            return node
        # k(1 - r) is a product. beta(N) may be a function, S(t - 1) a delay, and gamma(1 + a)
        # either, so those are not guessed at.
        is_sum = "+" in inside[1:] or "-" in inside[1:]
        if len(inside) > 1 and spaced and ("t" not in inside or not depends[node] & VARYING):
            return node
        if is_sum and "t" not in inside and function not in FUNCTIONS:
            return node
        bracket = self.text(start, end + 1)
        also = ""
        if inside in (["t"], ["0"]):
            raise ModelError(
                f"{name}{bracket} has no meaning here; write {name} alone, and put a function of t "
                "under definitions, or a starting value under parameters"
            )
        if function in FUNCTIONS:
            other = function.capitalize() if name == function else function
            also = f", and for the function write {other}{bracket}"
        raise ModelError(
            f"{name}{bracket} reads as a function call, but {name} is not a function here; "
            f"for a product write {name}*{bracket}{also}"
        )

    def closing(self, start: int) -> int:
        """The position of the bracket that closes the one at start."""
        depth = 0
        for at in range(start, len(self.tokens)):
            text = self.tokens[at].text
            depth += (text in _CLOSERS) - (text in _CLOSERS.values())
            if depth == 0:
                return at
        raise ModelError(f"the bracket in {shown(self.text(start - 1, start + 6))} is not closed")


def _literal(text: str) -> Fraction:
    if len(text) > 1000 or len(text.lower().partition("e")[2]) > 6:
        raise ModelError(f"the number {shown(text)} is too long")
    return rational(plain_number(Decimal(text)))
