"""Counts the instructions in a block of code, and estimates its cycles on a Cortex-M4.

The estimate follows the instruction timings in Arm's Cortex-M4 Technical Reference Manual, for
memory without wait states. docs/compiler.md gives the rules and what they leave out.
"""

from __future__ import annotations

import re

import capstone

REFILL_CYCLES = 2  # after a taken branch; the manual gives 1 to 3
_DIVIDE_CYCLES = 7  # 2 to 12, by the operands

_THUMB = capstone.Cs(capstone.CS_ARCH_ARM, capstone.CS_MODE_THUMB | capstone.CS_MODE_MCLASS)
_MULTIPLE = ("ldm", "stm", "push", "pop")
_DOUBLE = ("ldrd", "strd")


def count_instructions(code: bytes, thumb: bool) -> int:
    """In Thumb and in RISC-V, an instruction's first halfword says if it has a second."""
    count = position = 0
    while position < len(code):
        long = code[position + 1] >= 0xE8 if thumb else code[position] & 3 == 3
        position += 4 if long else 2
        count += 1
    return count


def estimate_cycles(code: bytes) -> int:
    """For straight-line Thumb code, without the refill if it ends in a taken branch."""
    cycles, pending = 0, None  # the register that a load just before is still filling
    for _, _, name, operands in _THUMB.disasm_lite(code, 0):
        target, _, address = operands.partition(", [")
        overlaps = pending is not None and pending not in re.findall(r"\w+", address)
        pending = None
        if name.startswith(_MULTIPLE):
            cycles += 1 + len(operands.partition("{")[2].split(","))
        elif name.startswith(_DOUBLE):
            cycles += 3
        elif name.startswith("ldr"):
            cycles += 1 if overlaps else 2
            pending = target if address.endswith("]") else None  # not if it updates its base
        elif name.startswith("str"):
            indexed = re.match(r"\w+, [^#]", address)
            cycles += 2 if indexed and not overlaps else 1
        else:
            cycles += _DIVIDE_CYCLES if name.startswith(("sdiv", "udiv")) else 1
    return cycles


def needs_alignment(code: bytes) -> bool:
    """Whether the Thumb instruction that starts `code` needs a word-aligned address."""
    return any(
        name.startswith(_MULTIPLE + _DOUBLE) for _, _, name, _ in _THUMB.disasm_lite(code, 0, 1)
    )
