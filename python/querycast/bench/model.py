"""What one inference of a .tflite model costs on an emulated core."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from querycast.bench.core import Call, Core
from querycast.compiler import Compiled, compile_model
from querycast.errors import ModelError

MAX_MULTIPLY_ADDS = 200_000_000  # seconds on a microcontroller, and minutes to count here
_CYCLES_NOTE = "estimated from the Cortex-M4's published timings, with no flash wait states"


@dataclass(frozen=True)
class LayerCost:
    name: str
    kind: str
    summary: str
    multiply_adds: int
    instructions: int
    instructions_per_multiply_add: float | None
    estimated_cycles: int | None


@dataclass(frozen=True)
class ModelCost:
    """`flash_bytes` is code and constants. `ram_bytes` is the arena, input, output and stack."""

    target: str
    compiler: str
    optimize: str
    multiply_adds: int
    instructions: int
    instructions_per_multiply_add: float | None
    estimated_cycles: int | None
    code_bytes: int
    flash_bytes: int
    ram_bytes: int
    arena_bytes: int
    stack_bytes: int
    layers: tuple[LayerCost, ...]

    def to_json(self) -> dict[str, object]:
        note = {"estimated_cycles_note": _CYCLES_NOTE} if self.estimated_cycles else {}
        return asdict(self) | {"layers": [asdict(layer) for layer in self.layers]} | note


class ModelCore(Core):
    """A compiled model on a bare core. Its input and output start `skew` bytes past a word."""

    def __init__(
        self,
        compiled: Compiled,
        target: str,
        family: str | None = None,
        *,
        flags: Sequence[str] = (),
        strict: bool = False,
        skew: int = 0,
    ) -> None:
        sizes = {
            "bench_input": compiled.input_bytes + skew,
            "bench_output": compiled.output_bytes + skew,
            "bench_arena": compiled.arena_bytes,
        }
        buffers = "".join(
            f"__attribute__((aligned(16))) signed char {name}[{size}];\n"
            for name, size in sizes.items()
        )
        sources = compiled.files | {"bench-buffers.c": buffers}
        super().__init__(sources, target, family, flags=flags, strict=strict)
        self._skew = skew
        ends = (self.address(name) + skew for name in ("bench_input", "bench_output"))
        self._entry = (f"{compiled.name}_run", *ends, "bench_arena")

    def infer(self, values: NDArray[np.int8]) -> NDArray[np.int8]:
        """The flat output for one input."""
        self.write("bench_input", values.tobytes(), self._skew)
        self.run(*self._entry)
        return np.frombuffer(self.read("bench_output", offset=self._skew), np.int8)

    def measure(self, values: NDArray[np.int8]) -> Call:
        self.write("bench_input", values.tobytes(), self._skew)
        return self.call(*self._entry)


def bench_model(
    data: bytes,
    source: str,
    target: str = "cortex-m4",
    family: str | None = None,
    optimize: str = "size",
) -> ModelCost:
    """Compiles a .tflite file's bytes, builds them at -O2, and runs one seeded random input."""
    compiled = compile_model(data, "model", optimize=optimize, source=source)
    multiply_adds = sum(layer.multiply_adds for layer in compiled.layers)
    if multiply_adds > MAX_MULTIPLY_ADDS:
        raise ModelError(
            f"{source} takes {multiply_adds:,} multiply-adds; "
            f"the emulator counts up to {MAX_MULTIPLY_ADDS:,}.",
            "Use a smaller model, or measure it on a board with --port.",
        )
    core = ModelCore(compiled, target, family)
    call = core.measure(np.random.default_rng(0).integers(-128, 128, compiled.input_bytes, np.int8))
    layers = tuple(
        LayerCost(
            **asdict(layer),
            **asdict(cost),
            instructions_per_multiply_add=_ratio(cost.instructions, layer.multiply_adds),
        )
        for layer, cost in zip(compiled.layers, call.callees, strict=True)
    )
    buffers = compiled.arena_bytes + compiled.input_bytes + compiled.output_bytes
    return ModelCost(
        target=target,
        compiler=core.compiler.family,
        optimize=optimize,
        multiply_adds=multiply_adds,
        instructions=call.instructions,
        instructions_per_multiply_add=_ratio(call.instructions, multiply_adds),
        estimated_cycles=call.estimated_cycles,
        code_bytes=core.code_bytes,
        flash_bytes=core.flash_bytes,
        ram_bytes=buffers + call.stack_bytes,
        arena_bytes=compiled.arena_bytes,
        stack_bytes=call.stack_bytes,
        layers=layers,
    )


def _ratio(instructions: int, multiply_adds: int) -> float | None:
    return round(instructions / multiply_adds, 3) if multiply_adds else None
