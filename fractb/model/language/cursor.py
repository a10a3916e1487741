"""The parser's place in a list of tokens, and what it can say about the text around it."""

import re

from fractb.errors import ModelError, shown
from fractb.model.language.tokens import Token

CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ONE_NUMBER = re.compile(r"(\d+,\d+|\d+,\d{3}\.\d*|\d+\.\d{3},\d+)([eE][-+]?\d+)?")


class Cursor:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens = tokens
        self.at = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def text(self, start: int, end: int) -> str:
        tokens = self.tokens[start : min(end, start + 30)]
        return "".join(" " * token.spaced + token.text for token in tokens).strip()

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
            joined = left.kind == right.kind == "number" and not right.spaced
            if joined and _ONE_NUMBER.fullmatch(f"{left.text},{right.text}"):
                raise ModelError(
                    f"{left.text},{right.text} has a comma; write a decimal with a point "
                    f"({left.text}.{right.text}), thousands with no separator, and a space "
                    "between arguments"
                )

    def starts_factor(self) -> bool:
        return self.next.kind == "name" or self.next.text in CLOSERS

    def close(self, closer: str) -> None:
        if self.next.text != closer:
            raise self.unexpected(repr(closer))
        self.take()

    def closing(self, start: int) -> int:
        """The position of the bracket that closes the one at start."""
        depth = 0
        for at in range(start, len(self.tokens)):
            text = self.tokens[at].text
            depth += (text in CLOSERS) - (text in CLOSERS.values())
            if depth == 0:
                return at
        raise ModelError(f"the bracket in {shown(self.text(start - 1, start + 6))} is not closed")
