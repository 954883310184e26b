"""The weights, biases and scales of convolutions and dense layers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from querycast.compiler import fixedpoint
from querycast.compiler.ctext import Array
from querycast.compiler.fixedpoint import Integers
from querycast.compiler.layer import Node
from querycast.compiler.ops.window import Window
from querycast.compiler.scaling import Bounds, Scaling, plan_scaling
from querycast.compiler.site import QUANTISE, Site

PARAMETERS = ("const int8_t *weights", "const int32_t *bias", "const qc_scale *scales")
_CHUNK = 1 << 22  # weights summed at a time, which bounds the memory for huge layers


@dataclass(frozen=True, eq=False)
class Filters:
    """`weights` is (filters, depth). `bias` has the input's zero point folded in.

    `multipliers`, `exponents` and `zero_points` have one value, or one for each filter. No sum,
    whole or partial, is greater in magnitude than `reach`.
    """

    weights: NDArray[np.int8]
    bias: Integers
    multipliers: Integers
    exponents: Integers
    zero_points: Integers
    reach: int
    input_zero_point: int

    @property
    def count(self) -> int:
        return len(self.weights)

    @property
    def depth(self) -> int:
        return int(self.weights.shape[1])


@dataclass(frozen=True, eq=False)
class Filtering(Node):
    """A node that applies filters, and keeps its outputs within `bounds`."""

    filters: Filters
    bounds: Bounds

    @cached_property
    def scaling(self) -> Scaling:
        bank = self.filters
        return plan_scaling(
            bank.multipliers, bank.exponents, bank.zero_points, bank.reach, self.bounds
        )

    def arrays(self) -> dict[str, Array | int]:
        """The constants of a kernel that is written in C."""
        return {
            "weights": Array("int8_t", self.filters.weights),
            "bias": Array("int32_t", self.filters.bias),
            "scales": Array("qc_scale", self.scaling.rows),
        }

    def padding(self, window: Window) -> dict[str, Array | int]:
        """The constant that stands for a real 0, if the window ever leaves the image."""
        return {"pad": self.filters.input_zero_point} if window.padded else {}

    def product(self, *, pixels: int, pool: int, wide: bool) -> str:
        """The portable matrix product of `in`, into `out`."""
        scaling = self.scaling
        fields = (self.filters.depth, self.filters.count, pixels, pool, wide, scaling.per_channel)
        values = ", ".join(
            str(int(value)) for value in (*fields, scaling.lift, scaling.negatives, *self.bounds)
        )
        return f"""
            const qc_product product = {{{values}}};
            qc_multiply(product, in, out, weights, bias, scales);"""


def read_weights(site: Site, rank: int) -> NDArray[np.int8]:
    site.input()  # first, so that a model in floating point is called that
    weights = site.constant(1, "int8")
    site.require(weights.ndim == rank, f"has weights of {weights.ndim} axes, not {rank}")
    return weights


def read_filters(site: Site, weights: NDArray[np.int8]) -> Filters:
    """Checks an operator's bias and scales, given its weights as (filters, depth)."""
    count = len(weights)
    bias = np.zeros(count, np.int64)
    if site.has(2):
        bias = site.constant(2, "int32").astype(np.int64).ravel()
        site.require(len(bias) == count, f"has {len(bias)} biases for {count} filters")
    multipliers, exponents = np.array([site.split(f) for f in _factors(site, count)], np.int64).T
    zero_points = np.full(len(multipliers), site.output.zero_point, np.int64)

    positive, negative = _signed_sums(weights)
    bias -= site.input().zero_point * (positive + negative)
    least, most = bias - 128 * positive + 127 * negative, bias + 127 * positive - 128 * negative
    reach = np.maximum(-least, most)
    site.require(reach.max() <= fixedpoint.INT32_MAX, "has sums that can overflow int32", QUANTISE)

    if len(multipliers) > 1:
        # Training leaves dead filters with tiny scales and huge biases. Stating their one output
        # outright keeps them from forcing the whole layer onto slower arithmetic.
        lowest, highest = (
            np.clip(fixedpoint.rescale(sums, multipliers, exponents) + zero_points, -128, 127)
            for sums in (least, most)
        )
        live = (lowest != highest) | (exponents > 0)
        zero_points = np.where(live, zero_points, lowest)
        weights = weights if live.all() else weights * live[:, None]
        bias, multipliers, exponents, reach = (
            values * live for values in (bias, multipliers, exponents, reach)
        )
    zero_point = site.input().zero_point
    return Filters(weights, bias, multipliers, exponents, zero_points, int(reach.max()), zero_point)


def _factors(site: Site, count: int) -> list[float]:
    stored = site.operand(1)
    site.require(len(stored.scales) in (1, count), "has weights without proper scales", QUANTISE)
    site.require(not any(stored.zero_points), "has weights whose zero point is not 0", QUANTISE)
    products = np.array(stored.scales) * site.input().scale
    return list(products / site.output.scale)


def _signed_sums(weights: NDArray[np.int8]) -> tuple[Integers, Integers]:
    """For each filter, the sum of its positive weights and of its negative ones."""
    parts = np.array_split(weights, min(weights.size // _CHUNK + 1, len(weights)))
    positive = np.concatenate([np.maximum(part, 0).sum(1, np.int64) for part in parts])
    return positive, weights.sum(1, np.int64) - positive
