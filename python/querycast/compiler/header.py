"""Writes a model's .h file: its sizes, its units, and conversions for float or uint8 ends."""

from __future__ import annotations

import numpy as np

from querycast.compiler import fixedpoint
from querycast.compiler.ctext import Array, indent, shape_text
from querycast.compiler.graph import Graph, Tensor
from querycast.compiler.site import QUANTISE
from querycast.errors import ModelError

_HEADER = """\
#ifndef {upper}_H_INCLUDED
#define {upper}_H_INCLUDED

#include <stdint.h>

#define {upper}_INPUT_BYTES {input.size} /* {input_shape} */
#define {upper}_OUTPUT_BYTES {output.size} /* {output_shape} */
#define {upper}_ARENA_BYTES {arena_bytes}

/* A real value is SCALE * (q - ZERO_POINT). */
#define {upper}_INPUT_SCALE {input_scale}
#define {upper}_INPUT_ZERO_POINT ({input.zero_point})
#define {upper}_OUTPUT_SCALE {output_scale}
#define {upper}_OUTPUT_ZERO_POINT ({output.zero_point})

#ifdef __cplusplus
extern "C" {{
#endif

/* Runs the model once. `input` and `output` need no alignment. `arena` is 16-byte aligned working
 * memory that holds nothing between calls. The three must not overlap. Calls with different arenas
 * may run at the same time. */
void {name}_run(const int8_t *input, int8_t *output, void *arena);
{conversions}
#ifdef __cplusplus
}}
#endif

#endif
"""

_FROM_FLOAT = """
    const float steps = values[i] / {upper}_INPUT_SCALE;
    const float near = steps > 256.0f ? 256.0f : steps >= -256.0f ? steps : -256.0f;
    const int32_t whole = (int32_t)near;
    const float rest = near - (float)whole;
    const int32_t q = whole + (rest >= 0.5f) - (rest <= -0.5f) + {upper}_INPUT_ZERO_POINT;
    input[i] = (int8_t)(q < -128 ? -128 : q > 127 ? 127 : q);"""
_TO_FLOAT = "values[i] = {upper}_OUTPUT_SCALE * (float)(output[i] - {upper}_OUTPUT_ZERO_POINT);"


def header_text(name: str, graph: Graph, core: Graph, arena_bytes: int, source: str) -> str:
    """`core` is the int8 part of `graph`."""
    conversions = []
    if graph.input.dtype != "int8":
        conversions.append(_quantize(name, graph.input, core.input, source))
    if graph.output.dtype != "int8":
        conversions.append(_dequantize(name, core.output, graph.output, source))
    return _HEADER.format(
        name=name,
        upper=name.upper(),
        input=core.input,
        output=core.output,
        input_shape=shape_text(core.input.shape).replace("×", "x"),
        output_shape=shape_text(core.output.shape).replace("×", "x"),
        input_scale=f"{core.input.scale:.8e}f",
        output_scale=f"{core.output.scale:.8e}f",
        arena_bytes=arena_bytes,
        conversions="".join(f"\n{text}\n" for text in conversions),
    )


def _quantize(name: str, outer: Tensor, inner: Tensor, source: str) -> str:
    ctype, table, step = "float", "", _FROM_FLOAT.format(upper=name.upper())
    if outer.dtype == "uint8":
        ctype, table, step = "uint8_t", _table(outer, inner, source), "input[i] = table[values[i]];"
    return indent(f"""
        /* Converts the model's own {outer.dtype} input to what {name}_run takes. */
        static inline void {name}_quantize(const {ctype} *values, int8_t *input) {{
            {table}
            for (int32_t i = 0; i < {name.upper()}_INPUT_BYTES; i++) {{
                {step}
            }}
        }}""")


def _dequantize(name: str, inner: Tensor, outer: Tensor, source: str) -> str:
    ctype, table, step = "float", "", _TO_FLOAT.format(upper=name.upper())
    if outer.dtype == "uint8":
        ctype, table = "uint8_t", _table(inner, outer, source)
        step = "values[i] = table[output[i] + 128];"
    return indent(f"""
        /* Converts what {name}_run gives to the model's own {outer.dtype} output. */
        static inline void {name}_dequantize(const int8_t *output, {ctype} *values) {{
            {table}
            for (int32_t i = 0; i < {name.upper()}_OUTPUT_BYTES; i++) {{
                {step}
            }}
        }}""")


def _table(before: Tensor, after: Tensor, source: str) -> str:
    """A C table from each value of one 8-bit tensor, lowest first, to the other's."""
    usable = all(
        t.scales and t.zero_points and t.scale > 0 and abs(t.zero_point) < 256
        for t in (before, after)
    )
    if not usable or before.scale / after.scale > 2**22:
        raise ModelError(f"{source} has a uint8 end without a proper scale.", QUANTISE)
    values = np.arange(256) + np.iinfo(before.dtype).min - before.zero_point
    steps = fixedpoint.rescale(values, *fixedpoint.split(before.scale / after.scale))
    limits = np.iinfo(after.dtype)
    table = np.clip(steps + after.zero_point, limits.min, limits.max)
    return Array(f"{after.dtype}_t", table).define("table")
