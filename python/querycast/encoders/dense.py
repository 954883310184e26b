"""Int8 .tflite models made of dense layers, written without TensorFlow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from querycast.compiler import read_model, write_model
from querycast.compiler.graph import Graph, Tensor

Layer = tuple[NDArray[Any], NDArray[Any], bool]  # weights (in, out), bias (out,), ReLU

_MAX_BIAS = 2**30  # leaves half of the int32 accumulator for the products


def identity_model(size: int, scale: float, zero_point: int) -> bytes:
    """A model [1, size] → [1, size] that changes nothing."""
    graph = _start(size, scale, zero_point)
    _append_reshape(graph)
    return write_model(graph)


def dense_model(
    layers: Sequence[Layer],
    input_scale: float,
    input_zero_point: int,
    samples: NDArray[Any],
    *,
    output_scale: float | None = None,
) -> bytes:
    """Quantises `layers` as a model [1, in] → [1, out] whose output has zero point 0.

    `samples` (n, in) are typical inputs in real units; no layer saturates on them, unless
    `output_scale` makes the last one.
    """
    graph = _start(samples.shape[1], input_scale, input_zero_point)
    _append_layers(graph, layers, samples, output_scale)
    return write_model(graph)


def extend_model(model: bytes, layers: Sequence[Layer], samples: NDArray[Any]) -> bytes:
    """Flattens `model`'s output and appends `layers`, for which `samples` are typical inputs."""
    graph = read_model(model, "the encoder")
    if graph.output.shape != (1, graph.output.size):
        _append_reshape(graph)
    _append_layers(graph, layers, samples, None)
    return write_model(graph)


def apply_layers(layers: Sequence[Layer], values: NDArray[Any]) -> NDArray[Any]:
    """What `layers` give for `values` (n, in), in floating point."""
    for weights, bias, relu in layers:
        values = values @ weights + bias
        values = np.maximum(values, 0) if relu else values
    return values


def _activation(name: str, size: int, scale: float, zero_point: int) -> Tensor:
    return Tensor(name, (1, size), "int8", (float(np.float32(scale)),), (int(zero_point),))


def _start(size: int, scale: float, zero_point: int) -> Graph:
    graph = Graph()
    graph.inputs = graph.outputs = (graph.add(_activation("input", size, scale, zero_point)),)
    return graph


def _append_reshape(graph: Graph) -> None:
    source = graph.output
    shape = graph.add_integers("flat/shape", [1, source.size])
    flat = _activation("flat", source.size, source.scale, source.zero_point)
    graph.apply("RESHAPE", (*graph.outputs, shape), flat)


def _append_layers(
    graph: Graph, layers: Sequence[Layer], samples: NDArray[Any], output_scale: float | None
) -> None:
    for number, layer in enumerate(layers, 1):
        samples = apply_layers([layer], samples)
        reach = float(np.abs(samples).max()) or 1.0
        if number == len(layers):
            scale, zero_point = output_scale or reach / 127, 0
        else:
            scale, zero_point = (reach / 255, -128) if layer[2] else (reach / 127, 0)
        name = f"dense_{len(graph.ops) + 1}"
        _append_dense(graph, layer, _activation(name, samples.shape[1], scale, zero_point))


def _append_dense(graph: Graph, layer: Layer, output: Tensor) -> None:
    weights, bias, relu = layer
    input_scale = graph.output.scale
    # A unit with next to no weights must still have a bias and a multiplier that fit.
    least = np.maximum(np.abs(bias) / _MAX_BIAS, output.scale * 2.0**-24) / input_scale
    scales = np.maximum(np.abs(weights).max(axis=0) / 127, least).astype(np.float32)

    def constant(name: str, values: NDArray[Any], dtype: str, steps: NDArray[Any]) -> int:
        data = np.ascontiguousarray(np.rint(values / steps).astype(dtype).T)
        quantization = tuple(steps.tolist()), (0,) * len(steps)
        return graph.add(Tensor(f"{output.name}/{name}", data.shape, dtype, *quantization, data))

    inputs = (
        *graph.outputs,
        constant("weights", weights, "int8", scales),
        constant("bias", bias, "int32", scales.astype(np.float64) * input_scale),
    )
    activation = "RELU" if relu else "NONE"
    graph.apply("FULLY_CONNECTED", inputs, output, fused_activation_function=activation)
