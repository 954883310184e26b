"""The front end for float32 readings: a centre and a step for each channel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from querycast.frontend.base import Frontend, c_defines, c_table

_DEVIATIONS = 4  # int8 spans at least this many standard deviations either side of the mean
_TAIL = 0.001  # the share at each end that may be outliers, and so must not set the step
_MAX_EXPONENT = 120  # keeps zero and subnormal readings clear of saturation
_CHANNELS_AT_ONCE = 1024


class Scaling(Frontend):
    """q = (value × 2^exponent − centre) × gain / 2²², for each channel (the last axis)."""

    kind = "scaling"
    raw_dtype = np.dtype("<f4")

    exponents: tuple[Annotated[int, Field(ge=-128, le=_MAX_EXPONENT)], ...]
    centres: tuple[Annotated[int, Field(ge=-(1 << 29), le=1 << 29)], ...]
    gains: tuple[Annotated[int, Field(ge=1 << 14, le=1 << 15)], ...]

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if not len(self.exponents) == len(self.centres) == len(self.gains) == self.raw_shape[-1]:
            raise ValueError("scaling needs one exponent, centre and gain for each channel")

    def describe(self) -> str:
        return f"float32 values of shape {list(self.raw_shape)}, in the training data's units"

    def constants(self) -> list[str]:
        return [
            c_defines(CHANNELS=len(self.gains)),
            c_table("int8_t", "exponents", self.exponents),
            c_table("int32_t", "centres", self.centres),
            c_table("uint16_t", "gains", self.gains),
        ]


def scaling_frontend(
    shape: Sequence[int],
    centres: ArrayLike,
    units: ArrayLike,
    quantization: tuple[float, int] | None = None,
) -> Frontend:
    """Gives the real value (reading − centre) / unit, from scalars or one of each a channel.

    `quantization` is the encoder's input scale and zero point; by default int8 spans ±4 units.
    A step too fine for float32 to resolve at its centre is widened.
    """
    scale, zero_point = quantization or (_DEVIATIONS / 127, 0)
    steps = np.full(shape[-1], scale) * units
    middles = np.asarray(centres) - zero_point * steps
    steps = np.maximum(steps, np.maximum(np.abs(middles) * 2.0**-20, 2.0 ** (8 - _MAX_EXPONENT)))
    exponents = np.floor(8 - np.log2(steps))  # so a step is 128 to 256 fixed-point units
    return Scaling(
        raw_shape=tuple(shape),
        scale=scale,
        zero_point=zero_point,
        exponents=exponents.astype(int).tolist(),
        centres=np.rint(middles * 2**exponents).astype(int).tolist(),
        gains=np.rint(2 ** (22 - exponents) / steps).astype(int).tolist(),
    )


def fit_scaling(
    readings: NDArray[np.float32], quantization: tuple[float, int] | None = None
) -> Frontend:
    """Standardises each channel of finite `readings` (n, ..., channels)."""
    rows = readings.reshape(-1, readings.shape[-1])
    starts = range(0, rows.shape[1], _CHANNELS_AT_ONCE)
    centres, reaches = np.hstack([_spread(rows[:, at : at + _CHANNELS_AT_ONCE]) for at in starts])
    return scaling_frontend(readings.shape[1:], centres, reaches / _DEVIATIONS, quantization)


def _spread(rows: NDArray[np.float32]) -> NDArray[np.float64]:
    """(2, channels): each channel's mean, and how far from it int8 must reach."""
    values = rows.astype(np.float64)
    outliers = int(_TAIL * len(values))
    low, high = np.sort(rows, axis=0)[[outliers, -1 - outliers]].astype(np.float64)
    # Where all but the tails is one value, the rare events are the signal.
    values = np.where(low < high, np.clip(values, low, high), values)
    centres = values.mean(axis=0)
    reaches = np.maximum(_DEVIATIONS * values.std(axis=0), np.abs(values - centres).max(axis=0))
    constant = np.ptp(values, axis=0) == 0
    return np.stack([centres, np.where(constant, np.maximum(np.abs(centres), 1.0), reaches)])
