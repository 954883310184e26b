"""What the Cortex-M4 assembly kernels share: their calling convention, and rescaling a sum."""

from __future__ import annotations

from querycast.compiler.layer import Function
from querycast.compiler.scaling import INT8_BOUNDS, Scaling

MAX_OFFSET = 4095  # of a single load or store

IN, STREAM = "r0", "r2"  # as they arrive; `out` arrives in r1
X0, X1, W0, W1 = "r1", "r3", "r4", "r12"  # inputs and weights
MULTIPLIER, OFFSET, SHIFTS, _SPARE = X0, X1, W0, W1  # the same, while sums are rescaled
FREE = ("r5", "r6", "r7", "r8", "r9", "r10", "r11", "lr")


def function(name: str, instructions: list[str]) -> Function:
    """The code saves the registers that it takes, so a reserved frame pointer is no obstacle."""
    lines = "\n".join(
        f'"{"" if line.endswith(":") else "  "}{line}\\n"'
        for line in ("push {r4-r11, lr}", *instructions, "pop {r4-r11, lr}")
    )
    body = f"""
        register const void *r0 __asm__("r0") = in;
        register int8_t *r1 __asm__("r1") = out;
        register const void *r2 __asm__("r2") = stream;
        __asm__ volatile(
        {lines}
        : "+r"(r0), "+r"(r1), "+r"(r2) : : "r3", "r12", "cc", "memory");"""
    return Function(name, ("const void *in", "int8_t *out", "const void *stream"), body)


def load_constant(target: str, value: int) -> list[str]:
    low, high = value & 0xFFFF, value >> 16 & 0xFFFF
    return [f"movw {target}, #{low}", *[f"movt {target}, #{high}"] * bool(high)]


def add_constant(target: str, base: str, value: int) -> list[str]:
    """May overwrite W1."""
    if 0 <= value <= MAX_OFFSET:
        return [f"addw {target}, {base}, #{value}"] * (value > 0 or target != base)
    return [*load_constant(W1, value), f"add {target}, {base}, {W1}"]


def rescale(value: str, scaling: Scaling) -> list[str]:
    """qc_rescale and qc_clamp, for a sum that is already lifted."""
    lines, offset = [], OFFSET
    if scaling.negatives:
        offset = _SPARE
        lines.append(f"and {offset}, {SHIFTS}, {value}, asr #31")
        lines.append(f"sub {offset}, {OFFSET}, {offset}, lsr #8")
    lines.append(f"smmla {value}, {value}, {MULTIPLIER}, {offset}")
    lines += [f"asr {value}, {value}, {SHIFTS}", f"ssat {value}, #8, {value}"]
    for bound, beyond, free in zip(scaling.bounds, ("lt", "gt"), INT8_BOUNDS, strict=True):
        if bound != free:
            lines += [f"cmp {value}, #{bound}", f"it {beyond}", f"mov{beyond} {value}, #{bound}"]
    return lines
