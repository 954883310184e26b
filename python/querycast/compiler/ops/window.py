"""The geometry of a window that slides over an image."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from querycast.compiler.ctext import linear
from querycast.compiler.fixedpoint import Integers
from querycast.compiler.site import MAX_ACTIVATION_BYTES, Site


@dataclass(frozen=True)
class Axis:
    """Along one axis: the input's `size`, the output's `count`, and the padding `before`."""

    size: int = 1
    count: int = 1
    kernel: int = 1
    stride: int = 1
    dilation: int = 1
    before: int = 0

    @property
    def span(self) -> int:
        """Input positions from a window's first tap to its last."""
        return (self.kernel - 1) * self.dilation + 1

    @property
    def extent(self) -> int:
        """Positions that all the windows cover, padding included."""
        return (self.count - 1) * self.stride + self.span

    @property
    def padded(self) -> bool:
        return self.before > 0 or self.extent > self.size

    def start(self, position: str) -> str:
        """C for where the window of an output position starts."""
        return linear((position, self.stride), constant=-self.before)

    def first_read(self, positions: Integers) -> Integers:
        return np.clip(positions * self.stride - self.before, 0, self.size - 1)


@dataclass(frozen=True)
class Window:
    rows: Axis
    columns: Axis
    channels: int

    @property
    def input_shape(self) -> tuple[int, int, int]:
        return self.rows.size, self.columns.size, self.channels

    @property
    def padded(self) -> bool:
        return self.rows.padded or self.columns.padded

    @property
    def taps(self) -> int:
        return self.rows.kernel * self.columns.kernel

    @property
    def pixels(self) -> int:
        return self.rows.count * self.columns.count

    @property
    def label(self) -> str:
        """For the names of functions."""
        return f"{self.rows.kernel}x{self.columns.kernel}_on_{'x'.join(map(str, self.input_shape))}"

    def describe(self) -> str:
        rows, columns = self.rows, self.columns
        words = [f"{rows.kernel}×{columns.kernel}"]
        if rows.stride * columns.stride > 1:
            words.append(f"stride {rows.stride}×{columns.stride}")
        if rows.dilation * columns.dilation > 1:
            words.append(f"dilation {rows.dilation}×{columns.dilation}")
        return ", ".join(words)

    def still_needed(self, rows: Integers, columns: Integers) -> Integers:
        """For output positions in running order, the lowest input byte read then or later."""
        pixels = self.rows.first_read(rows) * self.columns.size + self.columns.first_read(columns)
        return np.minimum.accumulate(pixels[::-1])[::-1] * self.channels


def read_window(site: Site, kernel: tuple[int, int], channels_out: int) -> Window:
    """An operator's window, checked against the shapes of its input and output."""
    shape = site.input().shape
    site.require(len(shape) == 4, f"has an input of {len(shape)} axes, not 4")
    site.require(shape[0] == 1, f"has a batch of {shape[0]}", "Export it again with batch size 1.")
    rows, columns = _axis(site, "h", shape[1], kernel[0]), _axis(site, "w", shape[2], kernel[1])
    site.require_shape((1, rows.count, columns.count, channels_out))
    site.require(rows.extent * columns.extent <= MAX_ACTIVATION_BYTES, "has a vast window")
    if columns == Axis():  # a column is stored as a row is, and one form lets 1-D layers fuse
        rows, columns = columns, rows
    return Window(rows, columns, shape[3])


def _axis(site: Site, letter: str, size: int, kernel: int) -> Axis:
    stride = site.option(f"stride_{letter}")
    dilation = site.op.options.get(f"dilation_{letter}_factor", 1)
    site.require(min(kernel, stride, dilation) > 0, "has a kernel, stride or dilation below 1")
    span = (kernel - 1) * dilation + 1
    if site.option("padding") == "SAME":
        count = -(-size // stride)
        before = max((count - 1) * stride + span - size, 0) // 2
    else:
        before, after = site.op.options.get(f"explicit_padding_{letter}", (0, 0))
        count = (before + size + after - span) // stride + 1
    return Axis(
        size, count, kernel, stride if count > 1 else 1, dilation if kernel > 1 else 1, before
    )
