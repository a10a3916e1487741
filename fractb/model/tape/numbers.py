"""Numbers as users give them, kept so that 0.1 can later be read as exactly 1/10."""

import math
from decimal import Decimal
from fractions import Fraction
from numbers import Rational
from typing import Any

import numpy as np

from fractb.checks import finite
from fractb.errors import ModelError, shown


def plain_number(value: Any) -> float | Fraction:
    """A finite real number of any Python or NumPy type. Exact types stay exact."""
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    number = finite("the value", value)
    if isinstance(value, Decimal):
        if value and not number:
            raise ModelError(f"{shown(value)} is too small for floating point")
        if len(value.as_tuple().digits) > 1000:
            raise ModelError(f"the number {shown(value)} is too long")
        return Fraction(value) if value else Fraction(0)
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    # float32(0.9) means 0.9, not the 0.89999998 that widening it gives.
    return float(str(value)) if isinstance(value, np.floating) else number


def rational(value: float | Fraction) -> Fraction:
    """The exact value. A float stands for the decimal it prints as, or for 1/3 and the like."""
    if isinstance(value, Fraction):
        return value
    decimal = Fraction(repr(float(value)))
    if decimal.denominator > 10**12 and float(simple := decimal.limit_denominator(1000)) == value:
        return simple
    return decimal
