"""Add, subtract and multiply, with broadcasting and constant operands."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass

import numpy as np

from querycast.compiler import fixedpoint
from querycast.compiler.ctext import Array, Loops, linear, shape_text, strides_of
from querycast.compiler.fixedpoint import INT8_VALUES, Integers
from querycast.compiler.graph import Tensor
from querycast.compiler.layer import Kernel, Layer, Node
from querycast.compiler.ops.linear_sum import LinearSum, fit_linear_sum
from querycast.compiler.ops.lookup import Lookup
from querycast.compiler.scaling import Bounds, plan_scaling
from querycast.compiler.site import Site

_HEADROOM = 20  # bits that TFLite shifts the operands of a sum up by
_UNBOUNDED = (-(2**31), 2**31 - 1)


@dataclass(frozen=True, eq=False)
class Binary(Node):
    """`factors` holds (multiplier, exponent) for each operand of a sum, then for the result."""

    kind: str
    operands: tuple[Tensor, Tensor]
    result: Tensor
    factors: tuple[tuple[int, int], ...]
    bounds: Bounds

    def evaluate(self, first: Integers, second: Integers) -> Integers:
        """What TFLite Micro gives for these values of the operands."""
        a, b = first - self.operands[0].zero_point, second - self.operands[1].zero_point
        if self.kind == "mul":
            total = a * b
        else:
            a = fixedpoint.rescale(a << _HEADROOM, *self.factors[0])
            b = fixedpoint.rescale(b << _HEADROOM, *self.factors[1])
            total = a + b if self.kind == "add" else a - b
        steps = fixedpoint.rescale(total, *self.factors[-1])
        return np.clip(steps + self.result.zero_point, *self.bounds)

    def layer(self, speed: bool) -> Layer:
        shape = self.result.shape
        shapes = [(1,) * (len(shape) - len(t.shape)) + t.shape for t in self.operands]
        loops = Loops.over(shape, *map(strides_of, (*shapes, shape)))
        computed = [tensor for tensor in self.operands if tensor.data is None]
        names = ["in0", "in1"]
        constants: dict[str, Array | int] = {}
        for position, tensor in enumerate(self.operands):
            if tensor.data is not None:
                names[position], names[1 - position] = "operand", "in"
                constants["operand"] = Array("int8_t", tensor.data)
        declarations, value = self._arithmetic()
        if quick := self._linear_sum():
            constants |= asdict(quick)
            declarations = ""
            value = f"""
                const int32_t sum = a * factor_a + (b * factor_b + offset);
                const int8_t result = qc_clamp(sum >> shift, {self.bounds[0]}, {self.bounds[1]});"""

        def step(ahead: int) -> str:
            a, b, out = (loops.index(array, ahead=ahead) for array in range(3))
            return f"""
                const int32_t a = {names[0]}[{a}], b = {names[1]}[{b}];
                {value}
                out[{out}] = result;"""

        body = loops.unrolled(step, 4 if quick or speed or self.kind == "mul" else 1)
        kernel = Kernel(f"{self.kind}_{math.prod(shape)}", f"{declarations}\n{body}", constants)
        whole = tuple(n for n, tensor in enumerate(computed) if tensor.size == self.result.size)
        summary = " and ".join(shape_text(tensor.shape) for tensor in self.operands)
        return Layer(self.kind, summary, kernel, in_place=whole)

    def _linear_sum(self) -> LinearSum | None:
        if self.kind == "mul":
            return None
        a, b = (tensor.scale / self.result.scale for tensor in self.operands)
        outputs = self.evaluate(INT8_VALUES[:, None], INT8_VALUES)
        return fit_linear_sum(outputs, (a, b if self.kind == "add" else -b), self.bounds)

    def _arithmetic(self) -> tuple[str, str]:
        """Declarations for before the loops, and statements that turn `a` and `b` into `result`."""
        a, b = (
            f"({linear((name, 1), constant=-tensor.zero_point)})"
            for name, tensor in zip("ab", self.operands, strict=True)
        )
        reach = 255 * 255 if self.kind == "mul" else 255 << _HEADROOM
        scaling = plan_scaling(*self.factors[-1], self.result.zero_point, reach, self.bounds)
        declarations = [f"const qc_scale scale = {scaling.literal};"]
        statements, total = [], f"{a} * {b}"
        if self.kind != "mul":
            total = "term_a + term_b" if self.kind == "add" else "term_a - term_b"
            for name, value, factor in zip("ab", (a, b), self.factors, strict=False):
                term = f"{value} * {1 << _HEADROOM - 1}"  # the coarser operand is exactly halved
                if factor != fixedpoint.split(0.5):
                    own = plan_scaling(*factor, 0, reach, _UNBOUNDED)
                    declarations.append(f"const qc_scale scale_{name} = {own.literal};")
                    term = own.rescaled(f"{value} * {1 << _HEADROOM}", f"scale_{name}")
                statements.append(f"const int32_t term_{name} = {term};")
        statements.append(f"const int8_t result = {scaling.clamped(total, 'scale')};")
        return "\n".join(declarations), "\n".join(statements)


def read_binary(site: Site) -> Node:
    first, second, result = site.input(0), site.input(1), site.output
    try:
        site.require_shape(np.broadcast_shapes(first.shape, second.shape))
    except ValueError:
        site.refuse(f"cannot broadcast {list(first.shape)} with {list(second.shape)}")
    kind = site.op.kind.lower()
    factors = [first.scale * second.scale / result.scale]
    if kind != "mul":
        common = 2 * max(first.scale, second.scale)
        factors = [
            first.scale / common,
            second.scale / common,
            common / (2**_HEADROOM * result.scale),
        ]
    inputs = tuple(site.stored(n) for n in (0, 1) if site.input(n).data is None)
    site.require(inputs, "has only constant inputs")
    splits = tuple(map(site.split, factors))
    node = Binary(inputs, site.op.outputs[0], kind, (first, second), result, splits, site.bounds())
    if any(tensor.data is not None and tensor.size == 1 for tensor in node.operands):
        values = [
            INT8_VALUES if t.data is None else t.data.astype(np.int64).ravel()
            for t in node.operands
        ]
        return Lookup(inputs, node.output, kind, result.shape, node.evaluate(*values))
    return node
