"""Front ends for readings that are already bytes: int8 values, and 8-bit images."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from querycast.frontend.base import Frontend, c_defines, c_table, spanning

_ONE = 1 << 16


class Passthrough(Frontend):
    kind = "passthrough"
    raw_dtype = np.dtype(np.int8)

    def describe(self) -> str:
        return f"int8 values of shape {list(self.raw_shape)}"


class Image(Frontend):
    """q + 128 = (pixel × gain + offset) / 2¹⁶, rounded down and saturated, for each channel."""

    kind = "image"
    raw_dtype = np.dtype(np.uint8)

    gains: tuple[Annotated[int, Field(ge=0, le=1 << 22)], ...]
    offsets: tuple[Annotated[int, Field(ge=-(1 << 30), le=1 << 30)], ...]

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if not len(self.gains) == len(self.offsets) == self.raw_shape[-1]:
            raise ValueError("an image needs one gain and one offset for each channel")

    def describe(self) -> str:
        return f"uint8 pixels, [rows, columns, channels] = {list(self.raw_shape)}"

    def constants(self) -> list[str]:
        return [
            c_defines(CHANNELS=len(self.gains)),
            c_table("int32_t", "gains", self.gains),
            c_table("int32_t", "offsets", self.offsets),
        ]


def passthrough(shape: Sequence[int], scale: float, zero_point: int = 0) -> Frontend:
    """For readings that are already the encoder's int8 input."""
    return Passthrough(raw_shape=tuple(shape), scale=float(scale), zero_point=zero_point)


def image_frontend(
    shape: Sequence[int],
    black: ArrayLike = 0.0,
    white: ArrayLike = 1.0,
    quantization: tuple[float, int] | None = None,
) -> Frontend:
    """Maps pixels 0 and 255 to the real values `black` and `white`, scalars or one a channel.

    `quantization` is the encoder's input scale and zero point; by default it just spans them.
    """
    low, high = (np.broadcast_to(np.asarray(end, float), shape[-1]) for end in (black, white))
    scale, zero_point = quantization or spanning(low.min(), high.max())
    return Image(
        raw_shape=tuple(shape),
        scale=float(scale),
        zero_point=zero_point,
        gains=tuple(round(gain) for gain in (high - low) / 255 / scale * _ONE),
        offsets=tuple(round(offset) for offset in (low / scale + zero_point + 128.5) * _ONE),
    )
