"""The lines of a recursion, in plain text and in LaTeX."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from typing import Any

import sympy

from fractb.model.tape.symbolic import TIME
from fractb.series.equation.problem import initial_name
from fractb.series.equation.scheme import Scheme
from fractb.series.equation.terms import Terms
from fractb.series.printing.notation import Latex, Notation, Signed, Text
from fractb.series.printing.subscripts import component_text, latex_of, subscripted

_DIGITS = 12  # of the model's values

Line = tuple[str, str, str]
"""A heading such as p^1, and the two sides of an equation."""


class _Writer(ABC):
    """The lines of a scheme. A subclass has the few constructs in which the formats differ."""

    notation: Notation

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.n = scheme, scheme.letters["n"]

    @abstractmethod
    def component(self, name: str, index: str) -> str: ...

    @abstractmethod
    def derivative(self, order: Any, component: str) -> str: ...

    @abstractmethod
    def summed(self, body: str, index: str, last: str) -> str: ...

    @abstractmethod
    def integral(self, order: Any, terms: Sequence[tuple[Terms, str]], weight: Any) -> str:
        """The weight, a symbol or 1, times the Riemann–Liouville integral of the terms."""

    @abstractmethod
    def coefficient_of(self, term: str) -> str: ...

    def name_components(self) -> None:
        """Let the notation print the symbols that stand for components and initial values."""
        names, scheme = self.notation.names, self.scheme
        for symbol, (state, index) in scheme.components.items():
            names[symbol.name] = self.sequence(state, index)
        for name, row in zip(scheme.states, scheme.initial, strict=True):
            for k, symbol in enumerate(row):
                names[symbol.name] = initial_name(names.get(name, name), k)

    def sequence(self, factor: int | str, index: str) -> str:
        """A component of a state, or of a derivative of one; or one of He's polynomials."""
        scheme = self.scheme
        if isinstance(factor, str):
            return self.component(factor, index)
        if factor < len(scheme.states):
            name = scheme.states[factor]
            return self.component(name, index) if index else self.notation(sympy.Symbol(name))
        state, order = scheme.hidden[factor - len(scheme.states)]
        return self.derivative(order, self.sequence(state, index))

    def convolution(self, factors: Sequence[Any], grade: str, depth: int = 0) -> list[str]:
        """The coefficient of p^grade in a product, as factors of a term."""
        if grade == "0" or len(factors) < 2:
            powers = Counter(self.sequence(factor, grade) for factor in factors)
            return [self.notation.power(sympy.Integer(k), base) for base, k in powers.items()]
        index = self.scheme.letters["jk"[depth]]
        rest = self.convolution(factors[1:], f"{grade}-{index}", depth + 1)
        body = self.notation.product(sympy.S.One, self.sequence(factors[0], index), *rest)[1]
        return [self.summed(body, index, grade)]

    def terms(self, parts: Sequence[tuple[Terms, str]], time: str | None = None) -> str:
        """The sum of the coefficients of p^grade in each (terms, grade). Constants are of p^0."""
        notation, signed = self.notation, list[Signed]()
        for terms, grade in parts:
            for (factors, exponent), coefficient in terms.items():
                if factors or grade == "0":
                    last = [notation.power(exponent, time), *self.convolution(factors, grade)]
                    signed.append(notation.times(coefficient, last))
        return notation.sum(signed)

    def equations(self) -> list[Line]:
        scheme, notation = self.scheme, self.notation
        return [
            (
                notation.power(power, "p", always=True),
                self.sequence(state, grade),
                self._right(state, grade),
            )
            for power, grade in (
                (sympy.S.Zero, "0"),
                (sympy.S.One, "1"),
                (sympy.Symbol(self.n), self.n),
            )
            for state in range(len(scheme.states))
        ]

    def _right(self, state: int, grade: str) -> str:
        scheme, notation = self.scheme, self.notation
        f, singular = scheme.equations[state], scheme.singular[state]
        before = "0" if grade == "1" else f"{self.n}-1"
        if grade == "0":
            start = notation.series(scheme.taylor(state))
            jumps = scheme.implicit and scheme.jump
            return f"{start} + {self._local(state, f, '0')}" if jumps else start
        parts = [(f if grade == "1" else scheme.regular[state], before), (singular, grade)]
        if not any(factors or at == "0" for terms, at in parts for factors, _ in terms):
            return "0"
        if not scheme.weights:
            return self.integral(scheme.orders[state], parts, sympy.S.One)
        memory = self.integral(scheme.orders[state], parts, scheme.weights[state][1])
        if scheme.implicit:
            return f"{self._local(state, f, grade)} + {memory}"
        if grade != "1" or scheme.jump:
            return f"{self._local(state, f, before)} + {memory}"
        if scheme.autonomous:
            return memory
        local = self._local(state, f, "0")
        return f"{local} - {self.at_start(local)} + {memory}"

    def at_start(self, term: str) -> str:
        return self.notation.bracket(term) + self.notation.script("_", "t=0")

    def _local(self, state: int, terms: Terms, grade: str) -> str:
        """c H_grade."""
        inside = self.notation.bracket(self.terms([(terms, grade)]))
        return self.notation.times(self.scheme.weights[state][0], [inside])[1]

    def polynomials(self) -> list[Line]:
        lines = []
        for letter, (term, first) in self.scheme.he.items():
            lines.append(
                ("", self.component(letter, self.n), self.coefficient_of(self.notation(term)))
            )
            lines += [
                ("", self.component(letter, str(n)), self.notation.series(terms))
                for n, terms in enumerate(first)
            ]
        return lines

    def values(self) -> list[Line]:
        return [("", self.notation(s), self.notation(x)) for s, x in self.scheme.values.items()]


class TextWriter(_Writer):
    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        self.notation = Text(
            {name: name for name in scheme.names}, scheme.unknowns, scheme.decimals
        )
        self.name_components()

    def component(self, name: str, index: str) -> str:
        return component_text(name, index, self.scheme.names)

    def derivative(self, order: Any, component: str) -> str:
        return f"{self.notation.power(order, self.scheme.letters['D'], always=True)}[{component}]"

    def summed(self, body: str, index: str, last: str) -> str:
        return f"sum({body}, {index} = 0..{last})"

    def integral(self, order: Any, terms: Sequence[tuple[Terms, str]], weight: Any) -> str:
        operator = self.notation.power(order, self.scheme.letters["J"], always=True)
        return self.notation.times(weight, [f"{operator}[{self.terms(terms)}]"])[1]

    def coefficient_of(self, term: str) -> str:
        return f"the coefficient of p^{self.n} in {term}"

    def legend(self) -> str:
        scheme, letters = self.scheme, self.scheme.letters
        lines = [
            f"for {self.n} >= 2. {letters['J']}^q[f] is the Riemann-Liouville integral, of "
            "(t - s)^(q - 1) f(s)/gamma(q) over 0 < s < t.",
            f"{letters['D']}^q is the Caputo derivative." * bool(scheme.hidden),
            f"In a term, each state stands for the sum of p^{self.n} times its components"
            f"{', and t^e for p^ceil(e) t^e' * scheme.regraded}." * bool(scheme.he),
        ]
        return "\n".join(lines)


class LatexWriter(_Writer):
    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        letters = scheme.letters
        indices = [*map(str, range(scheme.LISTED)), *(letters[index] for index in "njk")]
        names = latex_of([*scheme.names, *scheme.he, *letters.values()], scheme.states, indices)
        self.notation = Latex(names, scheme.unknowns, scheme.decimals, _DIGITS)
        self._time = names[letters["tau"]]
        self.name_components()

    def sides(self, line: Line) -> tuple[str, str]:
        heading, left, right = line
        return (rf"{heading}\colon\ {left}" if heading else left), right

    def component(self, name: str, index: str) -> str:
        return subscripted(self.notation.names[name], index)

    def derivative(self, order: Any, component: str) -> str:
        operator = self.notation.power(order, self.scheme.letters["D"], always=True)
        return f"({operator} {component})"

    def summed(self, body: str, index: str, last: str) -> str:
        return rf"\sum_{{{index}=0}}^{{{last}}} {body}"

    def integral(self, order: Any, terms: Sequence[tuple[Terms, str]], weight: Any) -> str:
        notation, inside = self.notation, self.terms(terms, self._time)
        factor, kernel = f"{notation(weight)} " * (weight != 1), ""
        if order != 1:
            factor = rf"\frac{{{notation(weight)}}}{{\Gamma({notation.exponent(order)})}} "
            kernel = notation.power(order - 1, f"({TIME} - {self._time})") + " "
        if inside.startswith("-") or " + " in inside or " - " in inside:
            inside = notation.bracket(inside)
        return rf"{factor}\int_{{0}}^{{{TIME}}} {kernel}{inside}\,{{\mathrm{{d}}{self._time}}}"

    def coefficient_of(self, term: str) -> str:
        p, n = self.notation.names[self.scheme.letters["p"]], self.n
        derivative = rf"\frac{{1}}{{{n}!}} \frac{{\partial^{{{n}}}}}{{\partial {p}^{{{n}}}}}"
        return rf"{derivative} \left[{term}\right]_{{{p}=0}}"

    def legend(self) -> str:
        scheme, p = self.scheme, self.notation.names[self.scheme.letters["p"]]
        state = self.notation.names[scheme.states[0]]
        series = rf"\sum_{{{self.n}}} {p}^{{{self.n}}} {subscripted(state, self.n)}"
        regraded = rf", and each $t^{{e}}$ for ${p}^{{\lceil e \rceil}} t^{{e}}$" * scheme.regraded
        sentences = [
            rf"for ${self.n} \ge 2$. Under an integral, components are taken at ${self._time}$.",
            f"${scheme.letters['D']}$ is the Caputo derivative." * bool(scheme.hidden),
            f"In a term, ${state}$ stands for ${series}$, as does each state{regraded}."
            * bool(scheme.he),
        ]
        return " ".join(filter(None, sentences))
