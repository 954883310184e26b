"""Finds a sum of two products that gives exactly what TFLite's ADD or SUB does.

TFLite rescales each operand and then their sum, rounding six times. There are only 65,536 pairs of
operands, so a cheaper formula can be checked against every one of them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from querycast.compiler.fixedpoint import INT8_VALUES, INT32_MAX, Integers
from querycast.compiler.scaling import Bounds

_NUDGES = sorted(product(range(-2, 3), repeat=2), key=lambda pair: math.hypot(*pair))


@dataclass(frozen=True)
class LinearSum:
    """The output is (a × factor_a + b × factor_b + offset) >> shift, clamped. It fits an int32."""

    factor_a: int
    factor_b: int
    offset: int
    shift: int


def fit_linear_sum(
    outputs: Integers, gains: tuple[float, float], bounds: Bounds
) -> LinearSum | None:
    """`outputs` is (256, 256), for each a and b. `gains` is output steps for a step of each."""
    reach = 255 * (abs(gains[0]) + abs(gains[1])) + 130  # in output steps, zero points included
    shift = math.floor(math.log2(INT32_MAX / reach))
    if shift < 0:
        return None
    nearest = [round(gain * 2**shift) for gain in gains]
    # An output at a bound stands for everything beyond it.
    least = np.where(outputs > bounds[0], outputs << shift, -(2**40))
    most = np.where(outputs < bounds[1], (outputs + 1 << shift) - 1, 2**40)
    for nudges in _NUDGES:
        factor_a, factor_b = np.add(nearest, nudges).tolist()
        sums = np.add.outer(INT8_VALUES * factor_a, INT8_VALUES * factor_b)
        offset = int((least - sums).max())
        if offset <= (most - sums).min() and abs(offset) + np.abs(sums).max() <= INT32_MAX:
            return LinearSum(factor_a, factor_b, offset, shift)
    return None
