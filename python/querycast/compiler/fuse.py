"""Merges neighbouring nodes where that saves a tensor, without changing any output."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from querycast.compiler.layer import Node
from querycast.compiler.ops.binary import Binary
from querycast.compiler.ops.conv import MAX_PIXELS, Convolution
from querycast.compiler.ops.depthwise import Depthwise
from querycast.compiler.ops.filters import Filtering
from querycast.compiler.ops.lookup import Lookup
from querycast.compiler.ops.movement import Pad
from querycast.compiler.ops.pool import Pool
from querycast.compiler.scaling import Bounds


def fuse(nodes: list[Node]) -> list[Node]:
    """Each node is offered to the one that made its input, if nothing else reads that."""
    readers = Counter(tensor for node in nodes for tensor in node.inputs)
    makers: dict[int, Node] = {}
    for node in nodes:
        if len(node.inputs) == 1 and readers[node.inputs[0]] == 1 and node.inputs[0] in makers:
            maker = makers[node.inputs[0]]
            if merged := _merge(maker, node):
                del makers[maker.output]
                node = replace(merged, inputs=maker.inputs, output=node.output)
        makers[node.output] = node
    return list(makers.values())


def _merge(first: Node, second: Node) -> Node | None:
    if isinstance(second, Lookup):
        if isinstance(first, Lookup):
            table = second.table[first.table + 128]
            return replace(second, table=table)
        if isinstance(first, Filtering | Binary | Pool) and second.clamp:
            return replace(first, bounds=_within(first.bounds, second.clamp))
    if isinstance(first, Pad) and isinstance(second, Convolution | Depthwise):
        return _absorb_padding(first, second)
    if isinstance(first, Convolution) and isinstance(second, Pool):
        return _absorb_pool(first, second)
    return None


def _within(inner: Bounds, outer: Bounds) -> Bounds:
    low, high = np.clip(inner, *outer).tolist()
    return low, high


def _absorb_padding(pad: Pad, node: Convolution | Depthwise) -> Node | None:
    window = node.window
    height, width, channels = (1, 1, 1, *pad.pieces[0].tensor.shape)[-3:]
    top, left, _ = (0, 0, 0, *pad.before)[-3:]
    if (
        (1, 1, 1, *pad.shape)[-3:] != window.input_shape
        or channels != window.channels
        or pad.fill != node.filters.input_zero_point
    ):
        return None
    rows = replace(window.rows, size=height, before=window.rows.before + top)
    columns = replace(window.columns, size=width, before=window.columns.before + left)
    return replace(node, window=replace(window, rows=rows, columns=columns))


def _absorb_pool(node: Convolution, pool: Pool) -> Node | None:
    """Rescaling keeps order, so the largest sum gives the largest output and is rescaled alone."""
    axes = pool.window.rows, pool.window.columns
    tiles = all(
        not axis.padded
        and axis.extent == axis.count * axis.kernel == axis.size // axis.kernel * axis.kernel
        for axis in axes
    )
    fits = node.pool == (1, 1) and pool.window.taps <= MAX_PIXELS
    if not (pool.largest and tiles and fits and pool.window.input_shape == node.output_shape):
        return None
    size = axes[0].kernel, axes[1].kernel
    return replace(node, pool=size, bounds=_within(node.bounds, pool.bounds))
