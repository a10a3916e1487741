"""Components as states with a subscript, and names that cannot be mistaken for them."""

import re
import string
from collections.abc import Iterable, Mapping, Sequence

from fractb.model.language.latex_names import latex_names
from fractb.model.tape.symbolic import TIME


def subscripted(latex: str, index: str) -> str:
    """S_{1} from S, and I_{d,1} from I_{d}."""
    if found := re.fullmatch(r"(.*?)_\{(.*)\}", latex) if latex[0] != "{" else None:
        return f"{found[1]}_{{{found[2]},{index}}}"
    return f"{latex}_{{{index}}}"


def latex_of(
    names: Iterable[str], states: Sequence[str], indices: Iterable[str] = ()
) -> dict[str, str]:
    """LaTeX for the states and the names, of which none looks like Γ or like a component.

    The components of the states have these subscripts. A state keeps clear of all others.
    """

    def components(latex: Mapping[str, str], subscripts: Iterable[str]) -> list[str]:
        return [r"\Gamma", *(subscripted(x, k) for k in subscripts for x in latex.values())]

    own = latex_names(states, components(latex_names(states), [*string.digits, "n", "j"]))
    others = (name for name in (TIME.name, *names) if name not in own)
    return own | latex_names(others, [*own.values(), *components(own, indices)])


def component_text(state: str, index: str, names: Iterable[str]) -> str:
    """S_1 or S_(n-1); but S[1] if one of the other names could be taken for a component."""
    if any(re.fullmatch(rf"{re.escape(state)}_(\d+|[a-z])", name) for name in names):
        return f"{state}[{index}]"
    return f"{state}_{index}" if index.isalnum() else f"{state}_({index})"
