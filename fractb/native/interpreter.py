"""Run a tape's instructions on a frame. It is compiled once and serves every model."""

import math
from typing import Any

import numpy as np
from numba import types

from fractb.native.frame import SIGNATURE, data_pointer
from fractb.native.jit import c_function

OPCODES = (
    *("end", "mul", "add", "sub", "div", "neg", "copy", "pow", "sqrt", "exp", "log", "sin", "cos"),
    *("tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "erf", "erfc", "abs", "sign", "step"),
    *("gamma", "min", "max"),
)
(END, MUL, ADD, SUB, DIV, NEG, COPY, POW, SQRT, EXP, LOG, SIN, COS) = range(13)
(TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ERF, ERFC, ABS, SIGN, STEP, GAMMA, MIN) = range(13, 27)

_instructions = data_pointer(types.uint32)


def _interpret(frame: Any) -> int:
    """Each instruction is four numbers: opcode, the slot of the result, those of the arguments."""
    code = _instructions(frame)
    at = 0
    while True:
        op, x, y = code[at], frame[code[at + 2]], frame[code[at + 3]]
        if op == MUL:
            z = x * y
        elif op == ADD:
            z = x + y
        elif op == SUB:
            z = x - y
        elif op == END:
            return 1
        elif op == DIV:
            z = x / y
        elif op == NEG:
            z = -x
        elif op == COPY:
            z = x
        elif op == POW:
            z = x**y
        elif op == SQRT:
            z = math.sqrt(x)
        elif op == EXP:
            z = math.exp(x)
        elif op == LOG:
            z = math.log(x)
        elif op == SIN:
            z = math.sin(x)
        elif op == COS:
            z = math.cos(x)
        elif op == TAN:
            z = math.tan(x)
        elif op == ASIN:
            z = math.asin(x)
        elif op == ACOS:
            z = math.acos(x)
        elif op == ATAN:
            z = math.atan(x)
        elif op == SINH:
            z = math.sinh(x)
        elif op == COSH:
            z = math.cosh(x)
        elif op == TANH:
            z = math.tanh(x)
        elif op == ERF:
            z = math.erf(x)
        elif op == ERFC:
            z = math.erfc(x)
        elif op == GAMMA:
            z = math.gamma(x)
        elif op == ABS:
            z = abs(x)
        elif math.isnan(x) or math.isnan(y):  # comparisons would hide a NaN
            z = np.nan
        elif op == SIGN:
            z = 1.0 if x > 0 else -1.0 if x < 0 else 0.0
        elif op == STEP:
            z = 1.0 if x >= 0 else 0.0
        elif op == MIN:
            z = x if x < y else y
        else:
            z = x if x > y else y
        frame[code[at + 1]] = z
        at += 4


INTERPRETER = c_function(_interpret, SIGNATURE)
