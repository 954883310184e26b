"""Depthwise convolution, a channel at a time.

Each channel is copied into a padded plane of int16. The filter then has no borders to test, its
weights and scale stay in registers, neighbours along a row pair up for SMLAD, and the result can
go back where the channel came from.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby

from querycast.compiler.ctext import linear, shape_text, unrolled
from querycast.compiler.layer import Kernel, Layer, Node
from querycast.compiler.ops.filters import Filtering, read_filters, read_weights
from querycast.compiler.ops.window import Window, read_window
from querycast.compiler.site import Site

_MAX_SPELT_OUT = 64  # taps of a filter that is applied without loops


@dataclass(frozen=True, eq=False)
class Depthwise(Filtering):
    window: Window

    @property
    def _multiplier(self) -> int:
        return self.filters.count // self.window.channels

    @property
    def _pitch(self) -> int:
        """Values in a row of the plane: even, so that every row starts on a word."""
        return self.window.columns.extent + self.window.columns.extent % 2

    def layer(self, speed: bool) -> Layer:
        window = self.window
        name = f"depthwise_{window.label}"
        constants = self.arrays()
        if window.padded:
            constants["pad"] = self.filters.input_zero_point
        simd = None
        if window.taps <= _MAX_SPELT_OUT:
            simd = Kernel(name, self._body(simd=True, speed=speed), constants)
        shape = (1, window.rows.count, window.columns.count, self.filters.count)
        return Layer(
            "depthwise",
            f"{window.describe()}: {shape_text((1, *window.input_shape))} → {shape_text(shape)}",
            Kernel(name, self._body(simd=False, speed=speed), constants),
            simd,
            multiply_adds=window.pixels * self.filters.weights.size,
            scratch_bytes=2 * window.rows.extent * self._pitch,
            in_place=(0,) if self._multiplier == 1 else (),
        )

    def _body(self, simd: bool, speed: bool) -> str:
        window = self.window
        fill = f"for (int32_t i = 0; i < {window.rows.extent * self._pitch}; i++) scratch[i] = (int16_t)pad;"
        apply = f"""
            {self._filter_plane(simd, speed)}
            weights += {window.taps};
            out++;"""
        if self._multiplier > 1:
            apply = f"for (int32_t copies = {self._multiplier}; copies > 0; copies--) {{{apply}\n}}"
        return f"""
            {fill if window.padded else ""}
            for (int32_t channel = 0; channel < {window.channels}; channel++) {{
                {self._copy_plane()}
                {apply}
            }}"""

    def _copy_plane(self) -> str:
        rows, columns, channels = self.window.rows, self.window.columns, self.window.channels
        height, width = (min(axis.size, axis.extent - axis.before) for axis in (rows, columns))
        if min(height, width) <= 0:
            return "(void)in;"
        row = unrolled(
            width,
            8,
            lambda x: f"into[{x}] = in[{linear(('from', 1), constant=x * channels)}];",
            lambda count: f"into += {count};\nfrom += {count * channels};",
        )
        corner = rows.before * self._pitch + columns.before
        return f"""
            for (int32_t y = 0; y < {height}; y++) {{
                ptrdiff_t from = {linear(("y", columns.size * channels), ("channel", 1))};
                int16_t *into = scratch + {linear(("y", self._pitch), constant=corner)};
                {row}
            }}"""

    def _filter_plane(self, simd: bool, speed: bool) -> str:
        rows, columns, count = self.window.rows, self.window.columns, self.filters.count
        block = 4 if speed else 2
        blocks, rest = divmod(columns.count, block)
        if columns.count < 2 * block:
            blocks, rest = 0, columns.count
        loop = f"""
            for (int32_t turns = {blocks}; turns > 0; turns--) {{
                {self._outputs(block, simd)}
                at += {block * columns.stride};
                to += {block * count};
            }}"""
        return f"""
            {self._load_weights(simd)}
            const int32_t start = *bias++;
            const qc_scale scale = *scales{"++" if self.scaling.per_channel else ""};
            ptrdiff_t to = 0;
            for (int32_t y = 0; y < {rows.count}; y++) {{
                const int16_t *at = scratch + y * {rows.stride * self._pitch};
                {loop if blocks else ""}
                {self._outputs(rest, simd) if rest else ""}
                {f"to += {rest * count};" if rest else ""}
            }}"""

    def _groups(self, output: int) -> list[list[tuple[int, int]]]:
        """An output's taps along a row as (position, tap), grouped by the word that they read."""
        columns = self.window.columns
        taps = [
            (output * columns.stride + tap * columns.dilation, tap) for tap in range(columns.kernel)
        ]
        return [list(group) for _, group in groupby(taps, lambda tap: tap[0] // 2)]

    def _words(self) -> list[tuple[int, int]]:
        """The pairs of taps in a row whose weights are kept in one word."""
        outputs = range(min(2, self.window.columns.count))
        words = {(g[0][1], g[1][1]) for x in outputs for g in self._groups(x) if len(g) == 2}
        paired = {tap for word in words for tap in word}
        single = [tap for tap in range(self.window.columns.kernel) if tap not in paired]
        return sorted(words) + list(zip(single[::2], (single + single[-1:])[1::2], strict=True))

    def _load_weights(self, simd: bool) -> str:
        height, width = self.window.rows.kernel, self.window.columns.kernel
        if self.window.taps > _MAX_SPELT_OUT:
            return ""
        if not simd:
            return "\n".join(f"const int32_t w{k} = weights[{k}];" for k in range(height * width))
        return "\n".join(
            f"const uint32_t w{row}_{a}_{b} = "
            f"qc_pair(weights[{row * width + a}], weights[{row * width + b}]);"
            for row in range(height)
            for a, b in self._words()
        )

    def _outputs(self, count: int, simd: bool) -> str:
        """Computes and stores `count` neighbours, the first of whose windows is `at`."""
        lines = [f"int32_t {', '.join(f'sum{x} = start' for x in range(count))};"]
        if self.window.taps > _MAX_SPELT_OUT:
            lines.append(self._looped(count))
        else:
            for row in range(self.window.rows.kernel):
                lines += self._simd_row(row, count) if simd else self._portable_row(row, count)
        for x in range(count):
            place = linear(("to", 1), constant=x * self.filters.count)
            lines.append(f"out[{place}] = {self.scaling.clamped(f'sum{x}', 'scale')};")
        return "\n".join(lines)

    def _looped(self, count: int) -> str:
        rows, columns = self.window.rows, self.window.columns
        terms = (("v", rows.dilation * self._pitch), ("u", columns.dilation))
        sums = "\n".join(
            f"sum{x} += weight * at[{linear(*terms, constant=x * columns.stride)}];"
            for x in range(count)
        )
        return f"""
            for (int32_t v = 0; v < {rows.kernel}; v++) {{
                for (int32_t u = 0; u < {columns.kernel}; u++) {{
                    const int32_t weight = weights[v * {columns.kernel} + u];
                    {sums}
                }}
            }}"""

    def _portable_row(self, row: int, count: int) -> list[str]:
        start, first = (
            row * self.window.rows.dilation * self._pitch,
            row * self.window.columns.kernel,
        )
        return [
            f"sum{x} += w{first + tap} * at[{start + position}];"
            for x in range(count)
            for group in self._groups(x)
            for position, tap in group
        ]

    def _simd_row(self, row: int, count: int) -> list[str]:
        start, words, lines = row * self.window.rows.dilation * self._pitch // 2, self._words(), []
        for x in range(count):
            for (position, tap), *partner in self._groups(x):
                word = (tap, partner[0][1]) if partner else next(w for w in words if tap in w)
                halves = "d" if partner else "bt"[position % 2] + "bt"[word.index(tap)]
                pair = f"qc_pair_at(at, {start + position // 2})"
                lines.append(
                    f"sum{x} = qc_smla{halves}({pair}, w{row}_{word[0]}_{word[1]}, sum{x});"
                )
        return lines


def read_depthwise(site: Site) -> Node:
    weights = read_weights(site, 4)
    one, height, width, count = weights.shape
    window = read_window(site, (height, width), count)
    site.require(one == 1 and count % window.channels == 0, "has weights of the wrong shape")
    filters = read_filters(site, weights.reshape(-1, count).T)
    return Depthwise(*site.ends, filters, site.bounds(), window)
