"""Keep a user's text as text in each output format."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    **{character: "\\" + character for character in "&%$#_{}"},
}
# LaTeX has no command for the Greek letters that look like Latin ones.
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


def printable(text: str) -> str:
    """One line with no control characters, which could drive a terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)


def csv_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


def latex_text(text: str) -> str:
    """Text for LaTeX's text mode, which pdflatex compiles with no further package."""
    return "".join(map(_latex_character, unicodedata.normalize("NFKC", printable(text))))


def _latex_character(character: str) -> str:
    character = _LIKE_LATIN.get(character, character)
    if character.isascii():
        return _LATEX.get(character, character)
    name = unicodedata.name(character, "")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        word = greek[2].lower().replace("lamda", "lambda")
        if "α" <= character.lower() <= "ω":
            return rf"\ensuremath{{\{word if greek[1] == 'SMALL' else word.capitalize()}}}"
    if character in "–—ßøØæÆ" or (character <= "ÿ" and " WITH " in name):
        return character
    return f"(U+{ord(character):04X})"


def plot_text(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def orders_text(orders: Sequence[Any]) -> str:
    """'order 0.9' or 'orders 0.9, 0.8, 0.7'."""
    words = [f"{order:.12g}" if isinstance(order, float) else str(order) for order in orders]
    if len(set(words)) == 1:
        return f"order {words[0]}"
    return "orders " + ", ".join(words[:8]) + (", ..." if len(words) > 8 else "")


def json_ready(value: Any) -> Any:
    """Plain containers and numbers. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return json_ready(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, complex):
        return {"real": json_ready(value.real), "imag": json_ready(value.imag)}
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
