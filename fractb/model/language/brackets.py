"""What a bracket after a name holds: a function's arguments, a time, or a further factor."""

import re
from abc import ABC, abstractmethod
from functools import cached_property

from fractb.errors import ModelError, shown, suggestion, warn
from fractb.model.language import latex
from fractb.model.language.cursor import CLOSERS, Cursor
from fractb.model.language.names import spelled
from fractb.model.language.runs import tokens_in
from fractb.model.language.scope import FUNCTIONS, Names
from fractb.model.tape.operations import ON_STATE, VARYING

# Before a bracket, a declared name among these could be either a product or a call. Any other
# declared name is never a function, so that a new function changes the meaning of no file.
_CONTESTED = re.compile(
    r"(a|arc)?(sin|cos|tan)|(sin|cos|tan|sec|csc|cot)h?|exp|ln|log(2|10)?|sqrt|pow|erfc?|gamma"
    r"|abs|sign|step|heaviside|min|max"
)


class Brackets(Cursor, ABC):
    def __init__(self, text: str, scope: Names) -> None:
        super().__init__(tokens_in(text, scope))
        self.latex, self.commands = latex.is_latex(text), "\\" in text
        self.scope = scope

    @abstractmethod
    def sum(self) -> int:
        """Read an expression."""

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
        if timed and start > 2 and self.tokens[start - 2].text == "^":
            base = self.tokens[start - 3].text
            also = f", and for a delay write {base}{bracket}^{name}" * self.varies(base)
        elif contested:
            other = function.capitalize() if name == function else function
            also = f", and for the function write {other}{bracket}"
        raise ModelError(
            f"{name}{bracket} reads as a function call, but {name} is not a function here; "
            f"for a product write {name}*{bracket}{also}"
        )

    def at_time(self, start: int, node: int) -> int:
        """The factor read since `start`, with any time after it, as in y^{2}(t) or {S_h}(t - 1)."""
        if self.next.text != "(" or (start and self.tokens[start - 1].text == "^"):
            return node
        end = self.closing(self.at)
        inside = [token.text for token in self.tokens[self.at + 1 : end]]
        if "t" not in _outermost(inside) and inside != ["0"]:
            return node
        words = [token.text for token in self.tokens[start : self.at] if token.text not in "{}"]
        name, depends = words[0], self.scope.builder.depends[node]
        named = self.scope.find(name) not in (None, "t") and words[1:2] in ([], ["^"])
        varying = named and self.varies(name)
        factor, bracket = self.text(start, self.at), self.text(self.at, end + 1)
        if inside == ["0"]:
            if varying:
                raise ModelError(
                    f"{factor}{bracket} has no meaning here; put a starting value under parameters"
                )
        elif inside == ["t"]:
            if varying:
                self.at = end + 1
            elif named or depends & ON_STATE:
                raise ModelError(
                    f"{shown(factor + bracket)} is ambiguous; leave (t) out, or for a product "
                    "write *t"
                )
        elif varying and self.scope.delays:
            if self.shows_delays:
                return self.delayed(factor, node, bracket)
            if not self.next.spaced:  # a product, as files of format 1 have it
                warn(
                    f"{factor}{bracket} is read as a product; write * before the bracket to say "
                    f"so, or for a delay write {name}{bracket}, with any power after it",
                    UserWarning,
                )
        return node

    def varies(self, name: str) -> bool:
        found = self.scope.find(name)
        return bool(found and self.scope.builder.depends[self.scope.names[found]] & VARYING)

    @cached_property
    def shows_delays(self) -> bool:
        """Whether the text is a paper's source, or has a plain delay such as y(t - 1)."""
        return self.commands or any(
            (b.text, b.spaced, c.text, d.text) == ("(", False, "t", "-") and self.varies(a.text)
            for a, b, c, d in zip(*(self.tokens[k:] for k in range(4)), strict=False)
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
