"""Operators that only move values: pad, concatenation, slices and transposition."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from querycast.compiler.ctext import Array, Loops, shape_text, strides_of
from querycast.compiler.graph import Tensor
from querycast.compiler.layer import Kernel, Layer, Node
from querycast.compiler.site import Site

_REWRITE = "Write the slice with plain ranges and indices."


@dataclass(frozen=True, eq=False)
class Piece:
    """A block of `shape` that is read from `tensor` with these strides and written at `corner`."""

    tensor: Tensor
    shape: tuple[int, ...]
    strides: Sequence[int]
    start: int = 0
    corner: int = 0


@dataclass(frozen=True, eq=False)
class Copy(Node):
    """Fills an output of `shape` with `pieces`. Any gaps hold `fill`."""

    kind: str
    shape: tuple[int, ...]
    pieces: tuple[Piece, ...]
    fill: int | None = None

    def layer(self, speed: bool) -> Layer:
        size, lines, constants = math.prod(self.shape), [], {}
        if self.fill is not None:
            lines.append(f"qc_fill(out, {self.fill}, {size});")
        names = iter(
            ["in"] if len(self.inputs) == 1 else (f"in{n}" for n in range(len(self.inputs)))
        )
        for number, piece in enumerate(self.pieces):
            if piece.tensor.data is None:
                name = next(names)
            else:
                name = f"part{number}"
                constants[name] = Array("int8_t", piece.tensor.data)
            loops = Loops.over(piece.shape, piece.strides, strides_of(self.shape))
            run = 1
            if loops.levels and loops.levels[-1][2] == (1, 1):
                run, loops = loops.levels[-1][1], loops.outer
            to, source = loops.index(1, piece.corner), loops.index(0, piece.start)
            lines.append(loops.around(f"qc_copy(&out[{to}], &{name}[{source}], {run});"))
        sources = ", ".join(shape_text(piece.tensor.shape) for piece in self.pieces)
        kernel = Kernel(f"{self.kind}_{size}", "\n".join(lines), constants)
        return Layer(self.kind, f"{sources} → {shape_text(self.shape)}", kernel)


@dataclass(frozen=True, eq=False)
class Pad(Copy):
    """`before` is how many values are added ahead of each axis."""

    before: tuple[int, ...] = ()


def whole(tensor: Tensor, corner: int = 0) -> Piece:
    return Piece(tensor, tensor.shape, strides_of(tensor.shape), corner=corner)


def _offset(position: Sequence[int], shape: Sequence[int]) -> int:
    return int(np.dot(position, strides_of(shape)))


def read_pad(site: Site) -> Node:
    source = site.input()
    amounts = site.integers(1, 2 * len(source.shape))
    before, after = tuple(amounts[0::2]), amounts[1::2]
    site.require(min(amounts, default=0) >= 0, "has negative padding")
    shape = tuple(map(sum, zip(before, source.shape, after, strict=True)))
    site.require_shape(shape)
    fill = int(site.constant(2, "int8").flat[0]) if site.has(2) else site.output.zero_point
    return Pad(*site.ends, "pad", shape, (whole(source, _offset(before, shape)),), fill, before)


def read_concatenation(site: Site) -> Node:
    shape = site.output.shape
    axis = site.axis(site.option("axis"), len(shape))
    site.require(site.option("fused_activation_function") == "NONE", "has a fused activation")
    pieces, filled = [], 0
    for tensor in map(site.input, range(len(site.op.inputs))):
        site.require_same_units(tensor)
        length = tensor.shape[axis] if len(tensor.shape) == len(shape) else 0
        site.require(
            tensor.shape == (*shape[:axis], length, *shape[axis + 1 :]), "has unlike inputs"
        )
        pieces.append(whole(tensor, filled * math.prod(shape[axis + 1 :])))
        filled += length
    site.require_shape((*shape[:axis], filled, *shape[axis + 1 :]))
    inputs = tuple(site.stored(n) for n, piece in enumerate(pieces) if piece.tensor.data is None)
    return Copy(inputs, site.op.outputs[0], "concatenate", shape, tuple(pieces))


def read_transpose(site: Site) -> Node:
    source = site.input()
    rank = len(source.shape)
    axes = [site.axis(axis, rank) for axis in site.integers(1, rank)]
    site.require(len(set(axes)) == rank, "repeats an axis")
    shape = tuple(source.shape[axis] for axis in axes)
    site.require_shape(shape)
    piece = Piece(source, shape, [strides_of(source.shape)[axis] for axis in axes])
    return Copy(*site.ends, "transpose", shape, (piece,))


def read_slice(site: Site) -> Node:
    source = site.input()
    rank = len(source.shape)
    if site.op.kind == "SLICE":
        corner_and_size = zip(site.integers(1, rank), site.integers(2, rank), strict=True)
        slices = [slice(first, None if n < 0 else first + n) for first, n in corner_and_size]
    else:
        slices = _strided_slices(site, rank)
    ranges = [range(length)[part] for length, part in zip(source.shape, slices, strict=True)]
    shape = tuple(map(len, ranges))
    site.require(math.prod(shape) == site.output.size, "has an output of the wrong size")
    steps = [
        stride * part.step * (len(part) > 1)
        for stride, part in zip(strides_of(source.shape), ranges, strict=True)
    ]
    piece = Piece(source, shape, steps, _offset([part.start for part in ranges], source.shape))
    return Copy(*site.ends, "slice", shape, (piece,))


def _strided_slices(site: Site, rank: int) -> list[slice]:
    unusual = site.option("ellipsis_mask") or site.option("new_axis_mask")
    site.require(not unusual, "slices with an ellipsis or a new axis", _REWRITE)
    slices = []
    for axis, (first, end, step) in enumerate(
        zip(*(site.integers(n, rank) for n in (1, 2, 3)), strict=True)
    ):
        site.require(step, "has a step of 0")
        from_start, to_end, index = (
            site.option(mask) >> axis & 1 for mask in ("begin_mask", "end_mask", "shrink_axis_mask")
        )
        if index:
            slices.append(slice(0, 1) if from_start else slice(first, first + 1 or None))
        else:
            slices.append(slice(None if from_start else first, None if to_end else end, step))
    return slices
