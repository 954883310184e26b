"""One channel of a depthwise convolution for Cortex-M4, in assembly.

Two neighbours in a row of the plane make a word, and SMLAD takes it with a word of two weights.
Outputs whose windows start at an odd position pair the weights the other way, so a row of three
weights is kept as two words: (w0, w1) and (w1, w2). The stream is in RAM and is written for each
channel, so flash holds each weight once: a qc_scale, the bias, then those words.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from querycast.compiler.layer import Function
from querycast.compiler.ops import assembly
from querycast.compiler.ops.assembly import FREE, IN, STREAM, W0, W1, X0, X1, add_constant
from querycast.compiler.ops.window import Window
from querycast.compiler.scaling import Scaling

_BLOCK = 4  # outputs at a time; even, so that every block starts on a word
_MAX_PAIR_OFFSET = 1020  # of LDRD
_BIAS, _WEIGHTS = 3, 4  # words into the stream
*_SUMS, _OUT, _ROWS, _BLOCKS = FREE


@dataclass(frozen=True)
class _Term:
    """One multiply-add: a word of the row, a word of weights, and which `halves` of them."""

    output: int
    inputs: int
    weights: int
    halves: str


@dataclass(frozen=True)
class Plane:
    """A row of the plane has `pitch` values, and an output pixel has `stride` channels."""

    window: Window
    pitch: int
    stride: int
    scaling: Scaling

    @property
    def is_possible(self) -> bool:
        rows, columns = self.window.rows, self.window.columns
        furthest = 2 * ((rows.span - 1) * self.pitch + len(_SUMS) * columns.stride + columns.span)
        return self.scaling.lift > 0 and max(furthest, _BLOCK * self.stride) <= assembly.MAX_OFFSET

    @property
    def stream_bytes(self) -> int:
        return 4 * (_WEIGHTS + self.window.rows.kernel * len(self._words))

    def write_stream(self) -> str:
        """C that fills `stream` from `scale`, `start` and `weights`."""
        values = ["(uint32_t)scale.multiplier", "(uint32_t)scale.offset", "scale.shifts"]
        values.append("(uint32_t)start")
        for first in range(0, self.window.taps, self.window.columns.kernel):
            values += [f"qc_pair(w{first + a}, w{first + b})" for a, b in self._words]
        return "\n".join(f"stream[{n}] = {value};" for n, value in enumerate(values))

    def function(self) -> Function:
        rows, columns = self.window.rows, self.window.columns
        blocks, rest = divmod(columns.count, _BLOCK)
        if rest + _BLOCK <= len(_SUMS) and blocks == 1:
            blocks, rest = 0, columns.count
        block_bytes = 2 * _BLOCK * columns.stride
        lines = [f"mov {_OUT}, r1", *assembly.load_constant(_ROWS, rows.count), "1:"]
        if blocks:
            lines += [*assembly.load_constant(_BLOCKS, blocks), "2:", *self._block(_BLOCK)]
            lines += [*add_constant(IN, IN, block_bytes), f"subs {_BLOCKS}, #1", "bne 2b"]
        if rest:
            lines += self._block(rest)
        lines += add_constant(IN, IN, 2 * rows.stride * self.pitch - blocks * block_bytes)
        lines += [f"subs {_ROWS}, #1", "bne 1b"]
        return assembly.function(f"filter_plane_{rows.count}x{columns.count}", lines)

    def _groups(self, output: int) -> list[list[tuple[int, int]]]:
        """An output's taps along a row as (position, tap), grouped by the word that they read."""
        axis = self.window.columns
        taps = [(output * axis.stride + tap * axis.dilation, tap) for tap in range(axis.kernel)]
        return [list(group) for _, group in groupby(taps, lambda tap: tap[0] // 2)]

    @cached_property
    def _words(self) -> list[tuple[int, int]]:
        """The pairs of taps in a row whose weights share a word."""
        outputs = range(min(2, self.window.columns.count))
        words = {(g[0][1], g[1][1]) for x in outputs for g in self._groups(x) if len(g) == 2}
        paired = {tap for word in words for tap in word}
        single = [tap for tap in range(self.window.columns.kernel) if tap not in paired]
        return sorted(words) + list(zip(single[::2], (single + single[-1:])[1::2], strict=True))

    def _terms(self, count: int) -> list[_Term]:
        terms = []
        for output in range(count):
            for (position, tap), *partner in self._groups(output):
                word = (tap, partner[0][1]) if partner else next(w for w in self._words if tap in w)
                halves = "d" if partner else "bt"[position % 2] + "bt"[word.index(tap)]
                terms.append(_Term(output, position // 2, self._words.index(word), halves))
        return terms

    def _block(self, count: int) -> list[str]:
        """Computes and stores `count` neighbours. The last one's register starts with the bias."""
        bias = _SUMS[count - 1]
        lines, waiting = [f"ldr {bias}, [{STREAM}, #{4 * _BIAS}]"], set(_SUMS[: count - 1])
        terms = sorted(self._terms(count), key=lambda t: (t.weights // 2, t.inputs // 2, t.output))
        for row in range(self.window.rows.kernel):
            weights = _WEIGHTS + row * len(self._words)
            inputs = row * self.window.rows.dilation * self.pitch // 2
            for _, with_weights in groupby(terms, lambda term: term.weights // 2):
                chunk = list(with_weights)
                lines += _load((W0, W1), STREAM, weights, {term.weights for term in chunk})
                for _, with_inputs in groupby(chunk, lambda term: term.inputs // 2):
                    ready = list(with_inputs)
                    lines += _load((X0, X1), IN, inputs, {term.inputs for term in ready})
                    for term in ready:
                        lines += _multiply_add(term, bias, waiting)
        scale = ", ".join((assembly.MULTIPLIER, assembly.OFFSET, assembly.SHIFTS))
        lines.append(f"ldm {STREAM}, {{{scale}}}")
        for output, value in enumerate(_SUMS[:count]):
            lines.append(f"lsl {value}, {value}, #{self.scaling.lift}")
            lines += assembly.rescale(value, self.scaling)
            lines.append(f"strb {value}, [{_OUT}, #{output * self.stride}]")
        return lines + add_constant(_OUT, _OUT, count * self.stride)


def _multiply_add(term: _Term, bias: str, waiting: set[str]) -> list[str]:
    """`waiting` holds the sums that have not taken the bias yet, and is brought up to date."""
    total, lines = _SUMS[term.output], []
    if total == bias:
        lines = [f"mov {other}, {bias}" for other in sorted(waiting)]
        waiting.clear()
    factors = f"{(X0, X1)[term.inputs % 2]}, {(W0, W1)[term.weights % 2]}"
    lines.append(f"smla{term.halves} {total}, {factors}, {bias if total in waiting else total}")
    waiting.discard(total)
    return lines


def _load(registers: tuple[str, str], base: str, first: int, words: set[int]) -> list[str]:
    """Loads one word or two neighbours, counted from `first`: the even one in `registers[0]`."""
    offset = 4 * (first + min(words))
    if len(words) == 2 and offset <= _MAX_PAIR_OFFSET:
        return [f"ldrd {', '.join(registers)}, [{base}, #{offset}]"]
    return [f"ldr {registers[n % 2]}, [{base}, #{4 * (first + n)}]" for n in sorted(words)]
