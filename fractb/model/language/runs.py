"""The tokens of a text, given the names that are declared."""

import re
from collections.abc import Iterator
from itertools import pairwise

from fractb.errors import ModelError
from fractb.model.language import latex
from fractb.model.language.names import spelled
from fractb.model.language.scope import FUNCTIONS, Names
from fractb.model.language.tokens import Token, tokenise

_ESCAPES = dict(zip("\a\b\f\n\r\t\v", "abfnrtv", strict=True))


def tokens_in(text: str, scope: Names) -> list[Token]:
    """In LaTeX, letters side by side that are no declared name are a product of such names."""
    if not text.isprintable():
        _refuse_lost_backslash(text, scope)
    tokens = tokenise(text)
    if not latex.is_latex(text):
        return tokens
    return [part for pair in pairwise(tokens) for part in _apart(*pair, scope)] + tokens[-1:]


def _refuse_lost_backslash(text: str, scope: Names) -> None:
    """Python reads "\\nu" as a new line and a u, unless the string is raw."""
    for escape, rest in re.findall(r"([\a\b\f\n\r\t\v])([A-Za-z]+)", text):
        word = _ESCAPES[escape] + rest
        declared = any(spelled(name).split("_")[0] == word for name in scope.names)
        if word in latex.COMMANDS and (declared or scope.find(rest) is None):
            raise ModelError(
                f"the backslash of \\{word} was read as an escape; write a raw string, "
                f'r"... \\{word} ...", or {word} with no backslash'
            )


def _apart(token: Token, following: Token, scope: Names) -> Iterator[Token]:
    name = token.text
    called = name.lower() in FUNCTIONS or name in scope.functions
    ways = []
    if token.kind == "name" and not called and scope.find(name) is None:
        if name == "dt":
            raise ModelError("give only the right-hand side; for a derivative write caputo(y, 1)")
        ways = scope.factorings(name, "e" if following.text == "^" else "")
        if scope.free and not ways and re.fullmatch("[A-Za-z]t", name):
            raise ModelError(f"{name} is ambiguous; for a product, write {name[0]}*t")
    if len(ways) > 1:
        raise ModelError(f"{name} is ambiguous; write {' or '.join(map('*'.join, ways))}")
    for k, part in enumerate(ways[0] if ways else [name]):
        yield Token(token.kind, part, token.spaced and not k)
