"""The printed recursion is read back and run, with arithmetic that shares nothing with hdm's."""

import math
import re
from collections import defaultdict

import pytest
import sympy
from problems import MIXED, random_quadratic

import fractb
from fractb import Model, hdm

NOUTCHIE = fractb.load("noutchie")


class Powers:
    """A sum of terms c t^e."""

    def __init__(self, terms):
        self.terms = defaultdict(float)
        for e, c in terms:
            self.terms[round(e, 9)] += c

    @classmethod
    def of(cls, value):
        return value if isinstance(value, cls) else cls([(0, value)])

    def __add__(self, other):
        return Powers([*self.terms.items(), *Powers.of(other).terms.items()])

    def __mul__(self, other):
        others = Powers.of(other).terms.items()
        return Powers((e + f, c * d) for e, c in self.terms.items() for f, d in others)

    def __pow__(self, k):
        if k == int(k) and k >= 0:
            return math.prod([self] * int(k))
        ((e, c),) = self.significant().items()
        return Powers([(e * k, c**k)])

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __truediv__(self, other):
        return self * other**-1

    def __rtruediv__(self, other):
        return self**-1 * other

    def __float__(self):
        assert set(self.significant()) <= {0}
        return self.terms[0]

    def significant(self):
        return {e: c for e, c in self.terms.items() if abs(c) > 1e-13}


def integral(q, f):
    terms = Powers.of(f).significant().items()
    return Powers((e + q, c * math.gamma(e + 1) / math.gamma(e + q + 1)) for e, c in terms)


def caputo(q, f):
    return integral(-q, Powers((e, c) for e, c in f.terms.items() if e not in range(math.ceil(q))))


def python(text, sequences, known):
    """A printed right-hand side in Python's syntax."""
    text = re.sub(r"\b(\w+)('*)\(0\)", lambda found: f"start['{found[1]}', {len(found[2])}]", text)
    names = "|".join(sequences)
    text = re.sub(
        rf"\b(?!(?:{'|'.join(known)})\b)({names})(?:_\(([^)]*)\)|_(\w+)|\[([^]]*)\])",
        r"U('\1', \2\3\4)",
        text,
    )
    while (
        inner := re.sub(r"\b([JD])\^([\w.]+)\[((?:[^][]|\[[^][]*\])*)\]", r"\1(\2, \3)", text)
    ) != text:
        text = inner
    text = re.sub(r", (\w) = 0\.\.([\w-]+)\)", r" for \1 in range(\2 + 1))", text)
    return text.replace("^", "**")


def run(series, model, terms, **symbols):
    """The components by the printed lines, and by hdm. A U_n on both sides is taken from hdm."""
    text, t = str(series.recursion()), sympy.Symbol("t")
    lines = {
        (state, grade): right
        for grade, state, right in re.findall(
            r"^p\^(\w+): (\w+?)(?:_\w+|\[\w+\]) = (.*)", text, re.M
        )
    }
    he = {(x, int(n)): right for x, n, right in re.findall(r"^(\w)_(\d) = (.*)", text, re.M)}
    sequences = {*model.states, *(letter for letter, _ in he)}
    index = next(grade for _, grade in lines if not grade.isdigit())
    expected = {
        (state, n): Powers(
            (float(e), float(c))
            for term in sympy.Add.make_args(sympy.expand(series.component(n, state).subs(symbols)))
            for c, e in [term.as_coeff_exponent(t)]
        )
        for state in model.states
        for n in range(terms)
    }
    found, start = {}, {}

    def sequence(name, n):
        if (name, n) in he:
            return evaluate(he[name, n])
        return found.get((name, n), expected[name, n])

    def evaluate(right, **more):
        return Powers.of(eval(python(right, sequences, scope), scope | more))

    scope = vars(math) | {"t": Powers([(1, 1)]), "J": integral, "D": caputo, "U": sequence}
    scope |= {"start": start, **symbols}
    values = text.partition("The model's values:\n")[2].partition("\n")[0]
    for name, primes, initial, value in re.findall(r"(\w+)('*)(\(0\))? = ([^,]*)", values):
        (start if initial else scope)[(name, len(primes)) if initial else name] = float(
            evaluate(value)
        )
    for n in range(terms):
        for state in model.states:
            found[state, n] = evaluate(lines[state, str(n) if n < 2 else index], **{index: n})
    return found, expected


PENDULUM = Model({"y": "-sin(y) - k*caputo(y, 0.5)"}, [[1, 0]], {"k": 0.3}, 1.6)
CLASHING = Model(
    {"S": "-n*j*S*A + S_1", "A": "S*A*A - p*A"}, [1, 2], {"n": 1, "j": 2, "p": 3, "S_1": 5}
)
SEASONAL = Model({"y": "t*y - (1 + cos(2*t))*y^2 + exp(-t)"}, [1], order=0.8)
LANE_EMDEN = Model({"y": "v", "v": "-2*v/t - y^5"}, [1, 0])


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        (NOUTCHIE.replace(order=MIXED), 6),
        (fractb.load("noutchie", "saturating").replace(order=0.9), 4),
        (fractb.load("pulmonary").replace(order=0.5), 5),
        (random_quadratic(3), 5),
        (random_quadratic(4), 5),
        (PENDULUM, 4),
        (CLASHING, 5),
        (SEASONAL, 5),
        (LANE_EMDEN, 5),
        (Model({"y": "-2*caputo(y, 1)/t - exp(y)"}, [[0, 0]], order=2), 4),
        (Model({"y": "-y*y(t - tau)"}, [1], {"tau": 2}, 0.7, history={"y": "1 + t"}), 5),
        (Model({"y": "y*(1 - y)/8"}, [0.5], order=0.9, operator="atangana-baleanu"), 5),
        (Model({"y": "-y^2/9"}, [1], order=0.9, operator="caputo-fabrizio", jump=False), 5),
        (NOUTCHIE.replace(order=(0.5, 0.6, 0.5), operator="atangana-baleanu"), 4),
    ],
)
def test_the_printed_recursion_gives_the_components(model, terms):
    found, expected = run(hdm(model, terms), model, terms)
    for key, component in expected.items():
        assert found[key].significant() == pytest.approx(component.significant(), rel=1e-9), key


def test_an_order_by_name_is_one_symbol_in_the_recursion():
    model = Model({"y": "-k^alpha*y^2"}, [1], {"k": 3, "alpha": 0.9}, "alpha")
    found, _ = run(hdm(model, 3, order="alpha"), model, 3, alpha=0.5)
    assert found["y", 2].significant() == pytest.approx({1: 2 * 3})


def test_the_latex_is_the_papers_equation_without_its_misprints():
    latex = hdm(NOUTCHIE, 2, order=("a", "b", "c")).recursion().latex()
    kernel = r"\frac{1}{\Gamma(a)} \int_{0}^{t} (t - \tau)^{a - 1} "
    assert (
        rf"S_{{1}} &= {kernel}\left(\Lambda - \mu S_{{0}} - \beta S_{{0}} I_{{0}}\right)" in latex
    )
    general = r"\left(-\mu S_{n-1} - \beta \sum_{j=0}^{n-1} S_{j} I_{n-1-j}\right)"
    assert f"S_{{n}} &= {kernel}{general}" in latex
