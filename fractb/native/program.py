"""Lay a tape out on a frame, as instructions for the interpreter or the code generator."""

import ctypes
import threading
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from fractb.checks import Array
from fractb.model.tape.derivative import Jacobian
from fractb.model.tape.nodes import VARYING, Tape
from fractb.native.codegen import compile_instructions
from fractb.native.frame import STATE, TIME, Function, point
from fractb.native.interpreter import END, INTERPRETER, OPCODES

# Evaluations past which compiling a tape costs less than it saves.
WORTH_COMPILING = 200_000
_COMPILING = threading.Lock()


class Program:
    """A tape's instructions. What depends only on parameters is computed once per frame.

    Args:
        states: how many states the frame holds.
        places: each output's index among the frame's outputs, if they are sparse.
        width: how many outputs the frame has then.
    """

    def __init__(self, tape: Tape, states: int, places: Sequence[int] = (), width: int = 0) -> None:
        first = STATE + states
        self._outputs = range(first, first + (width or len(tape.outputs)))
        targets = [first + place for place in places or range(len(tape.outputs))]
        homes = dict(zip(tape.outputs, targets, strict=True))
        size = self._outputs.stop
        slots: list[int] = []
        setup: list[list[int]] = []
        self._body: list[list[int]] = []
        self._parameters: dict[str, int] = {}
        numbers: dict[int, float] = {}
        for position, (op, args, value) in enumerate(tape.nodes):
            if op in ("time", "state"):
                slots.append(TIME if op == "time" else STATE + value)
                continue
            slots.append(homes.get(position, size))
            size += position not in homes
            if op == "parameter":
                self._parameters[value] = slots[-1]
            elif not args:
                numbers[slots[-1]] = np.pi if op == "pi" else float(value)
            else:
                instruction = _instruction(tape, position, slots)
                (self._body if tape.depends[position] & VARYING else setup).append(instruction)
        for output, target in zip(tape.outputs, targets, strict=True):
            if slots[output] != target:
                copy = [OPCODES.index("copy"), target, slots[output], slots[output]]
                (self._body if tape.depends[output] & VARYING else setup).append(copy)
        self._body = [*_scheduled(self._body), [END, TIME, TIME, TIME]]
        self._code = np.array(self._body, dtype=np.uint32)
        self._setup = np.array([*setup, self._body[-1]], dtype=np.uint32)
        self._blank = np.zeros(size)
        self._blank[list(numbers)] = list(numbers.values())
        self._latest: tuple[Mapping[str, float] | None, Array] = None, self._blank
        self._compiled: tuple[int, Any] | None = None

    def bind(self, parameters: Mapping[str, float], evaluations: float = 0) -> Function:
        """A new frame at these parameter values, for about this many evaluations."""
        bound, template = self._latest
        if bound != parameters:
            template = self._blank.copy()
            for name, slot in self._parameters.items():
                template[slot] = parameters[name]
            point(template, INTERPRETER.address, self._setup.ctypes.data)
            INTERPRETER.ctypes(template.ctypes.data_as(ctypes.POINTER(ctypes.c_double)))
            point(template, INTERPRETER.address, self._code.ctypes.data)
            self._latest = dict(parameters), template
        frame = template.copy()
        if evaluations > WORTH_COMPILING:
            with _COMPILING:
                self._compiled = self._compiled or compile_instructions(self._body, self._outputs)
            point(frame, self._compiled[0])
        return Function(frame, self)


def _scheduled(instructions: list[list[int]]) -> list[list[int]]:
    """Independent instructions in runs of one opcode, which the processor predicts and overlaps."""
    depth: dict[int, int] = {}
    for _, target, *sources in instructions:
        depth[target] = 1 + max(depth.get(source, 0) for source in sources)
    return sorted(instructions, key=lambda instruction: (depth[instruction[1]], instruction[0]))


def _instruction(tape: Tape, position: int, slots: Sequence[int]) -> list[int]:
    op, args, _ = tape.nodes[position]
    exponent = tape.nodes[args[-1]]
    if op == "pow" and exponent.op == "const" and exponent.value in (2, Fraction(1, 2)):
        op, args = "mul" if exponent.value == 2 else "sqrt", args[:1]
    return [OPCODES.index(op), slots[position], slots[args[0]], slots[args[-1]]]


def slopes_at(
    jacobian: Jacobian, parameters: Mapping[str, float], y: Array, t: float = 0.0
) -> Array:
    """A Jacobian as a square matrix."""
    n = len(y)
    return (
        program_of(jacobian.tape, n, jacobian.entries).bind(parameters)(t, y, n * n).reshape(n, n)
    )


_PROGRAMS: WeakKeyDictionary[Tape, Program] = WeakKeyDictionary()


def program_of(
    tape: Tape, states: int, entries: Sequence[tuple[int, int]] | None = None
) -> Program:
    """The program of a tape, made once. With entries, its outputs are a square matrix by rows."""
    if tape not in _PROGRAMS:
        places = [i * states + j for i, j in entries or ()]
        width = 0 if entries is None else states * states
        _PROGRAMS.setdefault(tape, Program(tape, states, places, width))
    return _PROGRAMS[tape]
