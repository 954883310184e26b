"""Checks each operator of a graph and turns it into a Node."""

from __future__ import annotations

from collections.abc import Callable

from querycast.compiler.graph import ABSENT, Graph
from querycast.compiler.layer import Node
from querycast.compiler.ops import binary, conv, depthwise, lookup, movement, pool
from querycast.compiler.simplify import RESHAPES
from querycast.compiler.site import EXPORT_AGAIN, QUANTISE, Site, activation_problem
from querycast.errors import ModelError

MAX_CONSTANT_BYTES = 1 << 27

_READERS: dict[str, Callable[[Site], Node]] = {
    "CONV_2D": conv.read_convolution,
    "DEPTHWISE_CONV_2D": depthwise.read_depthwise,
    "FULLY_CONNECTED": conv.read_dense,
    "SOFTMAX": lookup.read_softmax,
    "CONCATENATION": movement.read_concatenation,
    "TRANSPOSE": movement.read_transpose,
    **dict.fromkeys(("MAX_POOL_2D", "AVERAGE_POOL_2D"), pool.read_pool),
    **dict.fromkeys(("MEAN", "REDUCE_MAX"), pool.read_reduce),
    **dict.fromkeys(("ADD", "SUB", "MUL"), binary.read_binary),
    **dict.fromkeys(("PAD", "PADV2"), movement.read_pad),
    **dict.fromkeys(("SLICE", "STRIDED_SLICE"), movement.read_slice),
    **dict.fromkeys(lookup.LOOKUPS, lookup.read_lookup),
}
OPERATORS = tuple(sorted((*_READERS, *RESHAPES)))


def lower(graph: Graph, source: str) -> list[Node]:
    """Nodes in running order, the last of which writes the output. `graph` is an int8 core."""
    _check_size(graph, source)
    storage = {graph.inputs[0]: graph.inputs[0]}
    sites = [Site(graph, op, source, storage) for op in graph.ops]
    for site in sites:  # first, as it explains why the converter left floating point around it
        site.require(
            site.op.kind in (*OPERATORS, "DEQUANTIZE"),
            "is not a supported operator",
            f"Replace that layer, or cut the model before it. Supported: {', '.join(OPERATORS)}.",
        )
    nodes = []
    for site in sites:
        op = site.op
        site.require(op.kind != "DEQUANTIZE", "goes to floating point inside the model", QUANTISE)
        site.input()
        site.require(
            site.output.data is None and op.outputs[0] not in storage, "overwrites a tensor"
        )
        if op.kind in RESHAPES:
            site.require(site.input().size == site.output.size, "changes the number of values")
            storage[op.outputs[0]] = site.stored()
        else:
            nodes.append(_READERS[op.kind](site))
            storage[op.outputs[0]] = op.outputs[0]
    if graph.outputs[0] not in storage or graph.input.data is not None:
        raise ModelError(f"{source} does not compute its output from its input.", EXPORT_AGAIN)
    if problem := activation_problem(graph.input):
        raise ModelError(f"{source} {problem[0]}.", problem[1])
    pieces = (movement.whole(graph.input),)
    return nodes or [movement.Copy(graph.inputs, ABSENT, "copy", graph.input.shape, pieces)]


def _check_size(graph: Graph, source: str) -> None:
    operands = (graph.tensors[index] for op in graph.ops for index in op.inputs if index != ABSENT)
    size = sum(tensor.data.nbytes for tensor in operands if tensor.data is not None)
    if size > MAX_CONSTANT_BYTES:
        raise ModelError(
            f"{source} has {size:,} bytes of weights; the limit is {MAX_CONSTANT_BYTES:,}.",
            "Use a smaller model.",
        )
