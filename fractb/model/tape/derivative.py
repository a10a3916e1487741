"""The exact Jacobian of a tape, as another tape."""

from fractions import Fraction
from typing import NamedTuple

from fractb.model.tape.nodes import ON_STATE, Builder, Node, Tape


class Jacobian(NamedTuple):
    """Output k of the tape is d(output i)/d(state j) for (i, j) = entries[k]; the rest are 0."""

    tape: Tape
    entries: tuple[tuple[int, int], ...]


def jacobian(tape: Tape) -> Jacobian:
    """Differentiate forwards, carrying each node's non-zero derivatives by state."""
    builder = Builder(tape)
    gradients: list[dict[int, int]] = []
    for position, node in enumerate(tape.nodes):
        gradient = {node.value: builder.one} if node.op == "state" else {}
        for which, argument in enumerate(node.args):
            if not tape.depends[argument] & ON_STATE:
                continue
            partial = partial_of(builder, position, which)
            if partial == builder.one and not gradient:
                gradient = dict(gradients[argument])
                continue
            for state, inner in gradients[argument].items():
                term = builder.apply("mul", partial, inner)
                gradient[state] = builder.apply("add", gradient.get(state, builder.zero), term)
        gradients.append(gradient)
    entries = {
        (row, state): node
        for row, output in enumerate(tape.outputs)
        for state, node in sorted(gradients[output].items())
        if node != builder.zero
    }
    return Jacobian(builder.tape(entries.values()), tuple(entries))


def partial_of(builder: Builder, position: int, which: int) -> int:
    """The derivative of the node z at this position by its first (0) or second (1) argument."""
    op, args, _ = builder.nodes[position]
    f, const, one = builder.apply, builder.const, builder.one
    x, y, z = args[0], args[-1], position
    match op, which:
        case ("add", _) | ("sub", 0):
            return one
        case ("sub", 1) | ("neg", _):
            return const(-1)
        case "mul", _:
            return args[1 - which]
        case "div", 0:
            return f("div", one, y)
        case "div", 1:
            return f("neg", f("div", z, y))
        case "pow", 0:
            return f("mul", y, f("pow", x, f("sub", y, one)))
        case "pow", 1:
            return f("mul", z, f("log", x))
        case "exp", _:
            return z
        case "log", _:
            return f("div", one, x)
        case "sin", _:
            return f("cos", x)
        case "cos", _:
            return f("neg", f("sin", x))
        case "tan", _:
            return f("add", one, f("mul", z, z))
        case "asin" | "acos", _:
            slope = f("pow", f("sub", one, f("mul", x, x)), const(Fraction(-1, 2)))
            return slope if op == "asin" else f("neg", slope)
        case "atan", _:
            return f("div", one, f("add", one, f("mul", x, x)))
        case "sinh", _:
            return f("cosh", x)
        case "cosh", _:
            return f("sinh", x)
        case "tanh", _:
            return f("sub", one, f("mul", z, z))
        case "erf" | "erfc", _:
            root_pi = f("pow", builder.add(Node("pi")), const(Fraction(1, 2)))
            height = f("div", const(2 if op == "erf" else -2), root_pi)
            return f("mul", height, f("exp", f("neg", f("mul", x, x))))
        case "abs", _:
            return f("sign", x)
        case "min" | "max", _:
            first_wins = f("step", f("sub", x, y) if op == "max" else f("sub", y, x))
            return first_wins if which == 0 else f("sub", one, first_wins)
    return builder.zero  # step and sign are flat on both sides of their jump
