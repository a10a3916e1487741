"""Formulas as a paper writes them, in plain text and in LaTeX.

A sum starts with a positive term, a product has its rates before its unknowns, and Γ(1 + a) has
the 1 first. SymPy's printers do the functions and the powers.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from fractb.model.tape.symbolic import TIME
from fractb.report.latex.measure import PAGE, width

Signed: TypeAlias = tuple[bool, str]
"""Whether a term is negative, and the rest of it."""

_WIDE = 0.7 * PAGE  # a coefficient that may have to be broken across lines
_FLOAT_DIGITS = 15
_LONGEST_DECIMAL = 10**_FLOAT_DIGITS
_SHORT_DECIMAL = 10**6  # an exponent with a denominator that divides this is written as a decimal


@lru_cache(maxsize=2**14)
def _is_negative(term: Any) -> bool:
    """Whether it is best written with a minus in front: a sum is, if all its terms are."""
    if term.is_Add:
        return all(map(_is_negative, term.args))
    if term.is_Mul:
        return sum(map(_is_negative, term.args)) % 2 == 1
    return bool(term.is_Number and term < 0)


class Notation(ABC):
    """What text and LaTeX share.

    Args:
        names: how to print each symbol, by its name. Others print as they are named.
        unknowns: the symbols that stand last in a product, in their order.
        decimals: whether exponents are decimals, where they are not exact.
    """

    _print: Any
    _PI: str

    def __init__(self, names: Mapping[str, str], unknowns: Iterable[Any], decimals: bool) -> None:
        self.names, self._decimals = dict(names), decimals
        self._unknowns = {symbol: rank for rank, symbol in enumerate(unknowns, 1)}
        self._has_own_pi = bool({"pi", "π"} & self.names.keys())

    @abstractmethod
    def bracket(self, text: str) -> str: ...

    @abstractmethod
    def script(self, mark: str, text: str) -> str:
        """A superscript or a subscript, with its mark ^ or _."""

    @abstractmethod
    def _fraction(self, top: Sequence[tuple[str, bool]], bottom: Sequence[tuple[str, bool]]) -> str:
        """From factors, each with whether it is a sum."""

    def __call__(self, expression: Any) -> str:
        return str(self._print(expression))

    def sum(self, terms: Iterable[Signed]) -> str:
        text = " ".join(f"{'-' if negative else '+'} {rest}" for negative, rest in terms) or "+ 0"
        return text[2:] if text[0] == "+" else f"-{text[2:]}"

    def product(self, expression: Any, *last: str) -> Signed:
        """An expression as one term, times some factors that are printed already."""
        top, bottom = [], []
        for factor in sorted(sympy.Mul.make_args(expression), key=self._place):
            factor = -factor if _is_negative(factor) else factor
            base, exponent = factor.as_base_exp()
            if factor.is_Rational and not self._is_decimal(factor):
                top.append(sympy.Integer(factor.p))
                bottom.append(sympy.Integer(factor.q))
            elif factor.is_Pow and exponent.is_Number and exponent < 0:
                bottom.append(base**-exponent)
            else:
                top.append(factor)
        above, below = ([(self(x), x.is_Add) for x in side] for side in (top, bottom))
        above = [x for x in [*above, *((text, False) for text in last)] if x[0] != "1"]
        below = [x for x in below if x[0] != "1"]
        return _is_negative(expression), self._fraction(above or [("1", False)], below)

    def times(self, coefficient: Any, factors: Sequence[str]) -> Signed:
        """As product, but with the factors after the whole of the coefficient."""
        negative, text = self.product(coefficient)
        return negative, self.product(sympy.S.One, text, *factors)[1]

    def _is_decimal(self, number: Any) -> bool:
        """Whether a fraction is shown as the decimal that it was typed as: 0.01, but 1/2."""
        return bool(self._decimals and number.q % 5 == 0 and _LONGEST_DECIMAL % number.q == 0)

    def _place(self, factor: Any) -> tuple[Any, ...]:
        ranks = [self._unknowns[s] for s in factor.free_symbols if s in self._unknowns]
        kind = 0 if factor.is_Number else 2 if factor.is_Add else 1
        return bool(ranks), kind, min(ranks, default=0)

    def exponent(self, value: Any) -> str:
        if value.is_Rational:
            short = _SHORT_DECIMAL % value.q == 0 or value.q > _SHORT_DECIMAL
            return f"{float(value):.12g}" if short and self._decimals else str(value)
        whole, rest = value.as_coeff_Add()
        if whole.is_Integer or not whole.is_Rational:
            return self(value)
        return f"{self(rest)} {'-' if whole < 0 else '+'} {self.exponent(abs(whole))}"

    def power(self, exponent: Any, base: str | None = None, always: bool = False) -> str:
        """t^e, where the exponents 0 and 1 are written only if they `always` are."""
        base = base or self(TIME)
        if exponent in (0, 1) and not always:
            return base if exponent == 1 else "1"
        return base + self.script("^", self.exponent(exponent))

    def series(self, terms: Iterable[tuple[Any, Any]]) -> str:
        """Σ c t^e, with each power of t in the numerator of its coefficient."""
        return self.sum(
            self.product(part, self.power(exponent))
            for coefficient, exponent in terms
            for part in (self._ordered(coefficient) if exponent == 0 else [coefficient])
        )

    def _ordered(self, expression: Any) -> list[Any]:
        def rank(term: Any) -> tuple[int, list[int]]:
            ranks = sorted(self._unknowns[s] for s in term.free_symbols if s in self._unknowns)
            return len(ranks), ranks

        terms = sorted(expression.as_ordered_terms(), key=rank)
        first = next((k for k, term in enumerate(terms) if not _is_negative(term)), 0)
        return [terms[first], *terms[:first], *terms[first + 1 :]]

    def _gamma_argument(self, call: Any) -> str:
        whole, rest = call.args[0].as_coeff_Add()
        parts = [(bool(whole < 0), self.exponent(abs(whole)))] * (whole != 0)
        return self.sum([*parts, *map(self.product, self._ordered(rest) if rest != 0 else ())])

    def _print_Add(self, expression: Any, order: Any = None) -> str:
        return self.sum(map(self.product, self._ordered(expression)))

    def _print_Mul(self, expression: Any) -> str:
        return self.sum([self.product(expression)])

    def _print_Rational(self, number: Any) -> str:
        if self._is_decimal(number):
            return self(sympy.Float(number, _FLOAT_DIGITS))
        return str(super()._print_Rational(number))  # type: ignore[misc]

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        base, exponent = power.args
        if base is sympy.pi and self._has_own_pi:
            return self.power(2 * exponent, self(sympy.gamma(sympy.S.Half, evaluate=False)))
        if exponent.is_Rational and self._is_decimal(exponent):
            inside = self(base) if base.is_Symbol or base.is_Integer else self.bracket(self(base))
            return self.power(exponent, inside)
        return str(super()._print_Pow(power)).replace("**", "^")  # type: ignore[misc]

    def _print_Pi(self, constant: Any) -> str:
        """Beside a parameter of that name, the number is Γ(1/2)²."""
        return self(sympy.Pow(constant, 1, evaluate=False)) if self._has_own_pi else self._PI

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        return str(self.names.get(symbol.name, symbol.name))


class Text(Notation, StrPrinter):
    """Formulas that a model file could hold."""

    _PI = "pi"

    def __init__(
        self, names: Mapping[str, str], unknowns: Iterable[Any] = (), decimals: bool = True
    ) -> None:
        Notation.__init__(self, names, unknowns, decimals)
        StrPrinter.__init__(self, {"full_prec": False})

    def bracket(self, text: str) -> str:
        return f"({text})"

    def script(self, mark: str, text: str) -> str:
        return mark + (text if re.fullmatch(r"[\w.]+", text) else f"({text})")

    def _fraction(self, top: Sequence[tuple[str, bool]], bottom: Sequence[tuple[str, bool]]) -> str:
        above, below = (
            "*".join(f"({text})" if is_sum else text for text, is_sum in side)
            for side in (top, bottom)
        )
        return f"{above}/({below})" if len(bottom) > 1 else f"{above}/{below}" if below else above

    def _print_Float(self, value: Any) -> str:
        return re.sub(r"\.0\b", "", super()._print_Float(value))

    def _print_Exp1(self, constant: Any) -> str:
        return "exp(1)"

    def _print_gamma(self, call: Any) -> str:
        return f"gamma({self._gamma_argument(call)})"


class Latex(Notation, LatexPrinter):
    """Math-mode LaTeX. Numbers that are not exact get this many digits."""

    _PI = r"\pi"
    printmethod = ""  # or Euler's number prints itself, as e

    def __init__(
        self,
        names: Mapping[str, str],
        unknowns: Iterable[Any] = (),
        decimals: bool = True,
        digits: int = 6,
    ) -> None:
        Notation.__init__(self, names, unknowns, decimals)
        LatexPrinter.__init__(self, {"min": -4, "max": 7, "ln_notation": False})
        self._digits = digits

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)"

    def script(self, mark: str, text: str) -> str:
        return f"{mark}{{{text}}}"

    def _fraction(self, top: Sequence[tuple[str, bool]], bottom: Sequence[tuple[str, bool]]) -> str:
        def side(factors: Sequence[tuple[str, bool]]) -> str:
            if bottom and len(factors) == 1:
                return factors[0][0]
            first, *others = (self.bracket(text) if is_sum else text for text, is_sum in factors)
            gaps = map(_gap, [first, *others], others)
            return first + "".join(gap + factor for gap, factor in zip(gaps, others, strict=True))

        return rf"\frac{{{side(top)}}}{{{side(bottom)}}}" if bottom else side(top)

    def coefficients_first(self, terms: Sequence[tuple[Any, Any]]) -> str:
        """Σ c t^e, with each power of t after its coefficient, or before a long or tall one."""
        signed: list[Signed] = []
        for coefficient, exponent in terms:
            if exponent == 0:
                signed += map(self.product, self._ordered(coefficient))
                continue
            negative, text = self.product(coefficient)
            factors = sympy.Mul.make_args(coefficient)
            under = sympy.Mul(*(x for x in factors if x.is_Pow and x.base.func == sympy.gamma))
            stacked = under != 1 and any(x.is_Add and x.has(sympy.gamma) for x in factors)
            if coefficient.is_Number or (width(text) < _WIDE and not stacked):
                signed.append((negative, rf"{text}\," * (text != "1") + self.power(exponent)))
                continue
            negative, text = self.product(coefficient / under)
            text = rf"\cdot {text}" if text[0].isdigit() else text
            signed.append((negative, f"{self.product(under, self.power(exponent))[1]} {text}"))
        return self.sum(signed)

    def _print_Float(self, value: Any) -> str:
        text = super()._print_Float(sympy.Float(value, self._digits))
        return str(re.sub(r"\.0\b", "", text).replace(r"\cdot", r"\times"))

    def _print_Exp1(self, constant: Any) -> str:
        return r"\exp(1)" if "e" in self.names else "e"

    def _print_ExpBase(self, call: Any, exp: str | None = None) -> str:
        if "e" not in self.names:
            return str(super()._print_ExpBase(call, exp))
        return r"\exp" + self.bracket(self(call.args[0])) + (f"^{{{exp}}}" if exp else "")

    def _print_gamma(self, call: Any, exp: str | None = None) -> str:
        return rf"\Gamma({self._gamma_argument(call)})" + (f"^{{{exp}}}" if exp else "")


def _gap(left: str, right: str) -> str:
    """What keeps two factors apart: a dot before a number, and a thin space beside a word."""
    if right[0].isdigit():
        return r" \cdot "
    return r"\," if left.startswith(r"\text") or right.startswith(r"\text") else " "
