"""Read an expression into a tape by a fixed grammar. No text is ever evaluated as code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed | power}        side by side means times
signed  = {"+" | "-"} power
power   = atom ["^" signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
        | state "(" "t" "-" constant ")" | "\\frac" group group | "\\sqrt" ["[" sum "]"] group
group   = "{" sum "}"

In LaTeX, and only there, declared names may also be run together, as in \\beta SI, and a function
may be written as in \\sin t and \\sin^2(t).
"""

import re
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

import fractb.limits as limits
from fractb.errors import ModelError, shown, suggestion
from fractb.model.language import latex
from fractb.model.language.cursor import CLOSERS, Cursor
from fractb.model.language.names import spelled
from fractb.model.language.runs import tokens_in
from fractb.model.language.scope import FUNCTIONS, Names
from fractb.model.language.tokens import tokenise
from fractb.model.tape.numbers import plain_number, rational
from fractb.model.tape.operations import VARYING

# Before a bracket, a declared name among these could be either a product or a call. Any other
# declared name is never a function, so that a new function changes the meaning of no file.
_CONTESTED = re.compile(
    r"(a|arc)?(sin|cos|tan)|(sin|cos|tan|sec|csc|cot)h?|exp|ln|log(2|10)?|sqrt|pow|erfc?|gamma"
    r"|abs|sign|step|heaviside|min|max"
)


class Scope(Names):
    """Names in which expressions can be read."""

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

    def uses(self, expression: Any) -> set[str]:
        """The declared names that an expression mentions."""
        if not isinstance(expression, str):
            mentioned = names_in(expression)
        else:
            mentioned = {t.text for t in tokens_in(expression, self) if t.kind == "name"}
        return set(filter(None, map(self.find, mentioned)))


def names_in(expression: Any) -> set[str]:
    """The names that an expression mentions, its functions among them."""
    if isinstance(expression, str):
        return {token.text for token in tokenise(expression) if token.kind == "name"}
    if not hasattr(expression, "free_symbols"):
        return set()
    from sympy import Function

    calls = expression.atoms(Function)
    return {*map(str, expression.free_symbols), *(type(call).__name__ for call in calls)}


class _Parser(Cursor):
    def __init__(self, text: str, scope: Scope) -> None:
        super().__init__(tokens_in(text, scope))
        self.latex = latex.is_latex(text)
        self.scope = scope
        self.apply = scope.builder.apply
        self.depth = 0

    def whole(self) -> int:
        if self.next.kind == "end":
            raise ModelError("the expression is empty")
        node = self.sum()
        if self.next.kind != "end":
            raise self.unexpected()
        return node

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
        closed = last.kind == "sign" or (self.latex and re.fullmatch(r"\d", last.text))
        if self.starts_factor() and not closed and (base is None or not self.next.spaced):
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
        if self.next.text in CLOSERS:
            closer = CLOSERS[self.take().text]
            node = self.sum()
            self.close(closer)
            return node
        if self.next.kind != "name":
            raise self.unexpected("a number, a name or '('")
        name = self.take().text
        if name[0] == "\\":
            return self.fraction() if name == r"\frac" else self.root()
        if self.next.text in CLOSERS:
            return self.applied(name)
        return self.unbracketed(name) if self.is_command(name) else self.scope.lookup(name)

    def is_command(self, name: str) -> bool:
        return self.latex and name in latex.FUNCTIONS and self.scope.find(name) is None

    def unbracketed(self, function: str) -> int:
        """\\sin t or \\sin^2(t), where it is clear how far the argument goes."""
        start, exponent = self.at - 1, None
        if self.next.text == "^":
            braced = self.tokens[self.at + 1].text == "{"
            power = self.text(self.at + 1, self.at + (4 if braced else 2))
            if not re.fullmatch(r"\d|\{\s*\d+\s*\}", power):
                raise ModelError(
                    f"{shown(self.text(start, self.at + 5))} is ambiguous; write {function}(x)^p "
                    "for a power, and an inverse by its name"
                )
            self.take()
            exponent = self.atom()
        if self.next.text in CLOSERS:
            args = self.arguments()
        else:
            args = [] if self.is_command(self.next.text) else [self.atom()]
            following = self.tokens[self.at + (self.next.text == "*")].text
            goes_on = self.starts_factor() or self.next.text in ("*", "/", "^")
            if not args or (goes_on and not self.is_command(following)):
                raise ModelError(
                    f"{shown(self.text(start, self.at + 2))} is ambiguous; put the argument of "
                    f"{function} in brackets"
                )
        node = self.scope.call(function, args)
        return node if exponent is None else self.apply("pow", node, exponent)

    def group(self, example: str) -> int:
        if self.next.text != "{":
            raise ModelError(f"write {example}, with the braces")
        return self.atom()

    def fraction(self) -> int:
        around = self.tokens[max(self.at - 2, 0) : self.at + 6]
        written = "".join(token.text if token.kind != "name" else "x" for token in around)
        exponent = self.at > 2 and self.tokens[self.at - 3].text == "^"
        if re.fullmatch(r"\d+x\{\d+\}\{\d+\}", written) and not exponent:
            raise ModelError(
                r"a whole number before \frac is ambiguous; write \cdot between them, or a decimal"
            )
        return self.apply("div", self.group(r"\frac{a}{b}"), self.group(r"\frac{a}{b}"))

    def root(self) -> int:
        if self.next.text != "[":
            return self.scope.call("sqrt", [self.group(r"\sqrt{x}")])
        exponent = self.apply("div", self.scope.builder.one, self.atom())
        return self.apply("pow", self.group(r"\sqrt[n]{x}"), exponent)

    def arguments(self) -> list[int]:
        closer = CLOSERS[self.take().text]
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
        """A name before a bracket: a call, a state as S(t) or S(t - tau), or a product."""
        scope, start = self.scope, self.at
        declared = scope.find(name)
        function = spelled(name).lower()
        # LaTeX's gamma function is always the capital letter.
        contested = _CONTESTED.fullmatch(function) and not (self.latex and name == "γ")
        if name in scope.functions and (declared is None or scope.free):
            return scope.functions[name](*self.arguments())
        if function in FUNCTIONS and (declared is None or (scope.free and contested)):
            return scope.call(function, self.arguments())
        if declared is None and function != "pi":
            known = [*FUNCTIONS, *scope.functions]
            raise ModelError(f"unknown function {shown(name)}; {suggestion(name, known)}")
        node, spaced = scope.lookup(name), self.next.spaced
        depends = scope.builder.depends
        end = self.closing(start)
        inside = [token.text for token in self.tokens[start + 1 : end]]
        if inside == ["t"] and depends[node] & VARYING and name != "t":
            self.at = end + 1
            return node
        if self.latex and self.next.text == "{" and "t" not in inside and "(" not in inside[:1]:
            return node  # braces do not show on the page
        outermost = _outermost(inside)
        timed, is_sum = "t" in outermost, "+" in outermost[1:] or "-" in outermost[1:]
        if timed and depends[node] & VARYING and name != "t" and scope.delays:
            return self.delayed(name, node, self.text(start, end + 1))
        # k(1 - r) is a product. beta(N) and gamma(1 + a) may be calls, so they are not guessed at.
        if len(inside) > 1 and spaced and not (timed and depends[node] & VARYING):
            return node
        if "t" not in inside:
            is_sum = "+" in inside[1:] or "-" in inside[1:]
        if is_sum and not timed and not contested:
            return node
        bracket = self.text(start, end + 1)
        also = ""
        if inside in (["t"], ["0"]):
            raise ModelError(
                f"{name}{bracket} has no meaning here; write {name} alone, and put a function of t "
                "under definitions, or a starting value under parameters"
            )
        if contested:
            other = function.capitalize() if name == function else function
            also = f", and for the function write {other}{bracket}"
        raise ModelError(
            f"{name}{bracket} reads as a function call, but {name} is not a function here; "
            f"for a product write {name}*{bracket}{also}"
        )

    def delayed(self, name: str, node: int, bracket: str) -> int:
        if self.next.spaced or self.next.text != "(":
            raise ModelError(
                f"{name} {bracket} is ambiguous; for a product write {name}*{bracket}, and for a "
                f"delay {name}({bracket[1:-1]})"
            )
        args = self.arguments()
        if len(args) != 1 or (lag := self.scope.lag(args[0])) is None:
            raise ModelError(
                f"{name}{bracket} is a delay of an unsupported kind; only a constant delay is "
                f"supported, as in {name}(t - tau)"
            )
        return self.scope.delayed(node, lag)


def _outermost(tokens: list[str]) -> list[str]:
    """The tokens that are in no bracket, and each bracket's opening."""
    depth, kept = 0, []
    for token in tokens:
        kept += [token] * (depth == 0)
        depth += (token in CLOSERS) - (token in CLOSERS.values())
    return kept


@lru_cache(maxsize=4096)
def _literal(text: str) -> Fraction:
    if len(text) > 1000 or len(text.lower().partition("e")[2]) > 6:
        raise ModelError(f"the number {shown(text)} is too long")
    return rational(plain_number(Decimal(text)))
