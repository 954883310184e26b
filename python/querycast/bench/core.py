"""Runs C functions on an emulated bare core, and says what each call cost."""

from __future__ import annotations

import struct
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import unicorn
from numpy.typing import NDArray
from unicorn import arm_const as arm
from unicorn import riscv_const as riscv

from querycast.bench import timing
from querycast.bench.image import FLASH, RAM, build_image
from querycast.errors import SettingsError, ToolError
from querycast.toolchain import find_compiler

_STACK, _STACK_BYTES = 0x3000_0000, 1 << 16
_PAINT = b"\xa5"
_RETURN = FLASH - 4096  # where calls return to
_PATIENCE_SECONDS = 600
_IT_BITS = 0x0600_FC00  # of xPSR


@dataclass(frozen=True)
class _Cpu:
    mode: tuple[int, int]
    model: int
    arguments: tuple[int, ...]
    stack: int
    link: int
    counter: int

    @property
    def thumb(self) -> bool:
        return self.mode[0] == unicorn.UC_ARCH_ARM


def _cortex(model: int) -> _Cpu:
    arguments = tuple(arm.UC_ARM_REG_R0 + n for n in range(4))
    mode = (unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
    return _Cpu(mode, model, arguments, arm.UC_ARM_REG_SP, arm.UC_ARM_REG_LR, arm.UC_ARM_REG_PC)


_CPUS = {
    "cortex-m4": _cortex(arm.UC_CPU_ARM_CORTEX_M4),
    "cortex-m0": _cortex(arm.UC_CPU_ARM_CORTEX_M0),
    "rv32imc": _Cpu(
        (unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32),
        riscv.UC_CPU_RISCV32_SIFIVE_E31,
        tuple(riscv.UC_RISCV_REG_A0 + n for n in range(8)),
        riscv.UC_RISCV_REG_SP,
        riscv.UC_RISCV_REG_RA,
        riscv.UC_RISCV_REG_PC,
    ),
}
CORES = tuple(_CPUS)


@dataclass(frozen=True)
class Cost:
    """`estimated_cycles` is from published timings, not measured, and only for the Cortex-M4."""

    instructions: int
    estimated_cycles: int | None


@dataclass(frozen=True)
class Call(Cost):
    """`result` is what the function returned, as an int32. `callees` is each call that it made."""

    result: int
    stack_bytes: int
    callees: tuple[Cost, ...]


class Core:
    """C sources (file name → text), built for `target` and loaded.

    Global arrays in the sources are the buffers that `write` and `read` name, and keep their values
    between calls. There are no C library headers beyond the freestanding ones. `flags` go to the
    compiler after -O2. With `strict`, which is slow, an access fails if the real core would fault
    on its alignment.
    """

    def __init__(
        self,
        sources: Mapping[str, str],
        target: str = "cortex-m4",
        family: str | None = None,
        *,
        flags: Sequence[str] = (),
        strict: bool = False,
    ) -> None:
        if target not in _CPUS:
            raise SettingsError(f"{target!r} is not a known core.", f"Use {', '.join(CORES)}.")
        self.target = target
        self.compiler = find_compiler(target, family)
        self.image = build_image(self.compiler, sources, flags)
        self._cpu = _CPUS[target]
        self._fault = ""
        self._machine: Any = unicorn.Uc(*self._cpu.mode)
        self._machine.ctl_set_cpu_model(self._cpu.model)
        self._load()
        if strict:
            accesses = unicorn.UC_HOOK_MEM_READ | unicorn.UC_HOOK_MEM_WRITE
            self._machine.hook_add(accesses, self._check_alignment)

    @property
    def code_bytes(self) -> int:
        return self.image.size(".text")

    @property
    def flash_bytes(self) -> int:
        return sum(map(self.image.size, (".text", ".rodata", ".data")))

    def address(self, name: str) -> int:
        return self.image.symbols[name].address

    def write(self, name: str, data: bytes, offset: int = 0) -> None:
        if offset + len(data) > self.image.symbols[name].size:
            raise ValueError(f"{len(data)} bytes at {offset} do not fit in {name}")
        self._machine.mem_write(self.address(name) + offset, data)

    def read(self, name: str, size: int | None = None, offset: int = 0) -> bytes:
        size = self.image.symbols[name].size - offset if size is None else size
        return bytes(self._machine.mem_read(self.address(name) + offset, size))

    def run(self, function: str, *arguments: int | str) -> int:
        """Calls a function at full speed for its int32 result. A name stands for its address."""
        cpu, machine = self._cpu, self._machine
        words = [(self.address(a) if isinstance(a, str) else a) & 0xFFFF_FFFF for a in arguments]
        for register, word in zip(cpu.arguments, words, strict=False):
            machine.reg_write(register, word)
        rest = words[len(cpu.arguments) :]
        machine.mem_write(_STACK + _STACK_BYTES, struct.pack(f"<{len(rest)}I", *rest))
        machine.reg_write(cpu.stack, _STACK + _STACK_BYTES)
        machine.reg_write(cpu.link, _RETURN | cpu.thumb)
        self._fault = ""
        try:
            machine.emu_start(self.address(function), _RETURN, timeout=_PATIENCE_SECONDS * 10**6)
        except unicorn.UcError as error:
            self._fault = self._fault or str(error)
        stopped = machine.reg_read(cpu.counter)
        if self._fault or stopped != _RETURN:
            raise ToolError(
                f"{function} stopped at {stopped:#x} on the emulated {self.target}: "
                f"{self._fault or f'it ran for {_PATIENCE_SECONDS} s'}.",
                "Try the other compiler with QUERYCAST_CC=gcc or zig, or a smaller model.",
            )
        return int(np.uint32(machine.reg_read(cpu.arguments[0])).astype(np.int32))

    def call(self, function: str, *arguments: int | str) -> Call:
        """As `run`, but slower, since it counts instructions and stack."""
        self._machine.mem_write(_STACK, _PAINT * _STACK_BYTES)
        with self._tracing() as trace:
            result = self.run(function, *arguments)
        stack = len(self._machine.mem_read(_STACK, _STACK_BYTES).lstrip(_PAINT))
        blocks = np.frombuffer(trace, np.int64)
        instructions, cycles = self._weigh(blocks)

        def cost(first: int, last: int) -> tuple[int, int | None]:
            estimate = int(cycles[first:last].sum()) if self.target == "cortex-m4" else None
            return int(instructions[first:last].sum()), estimate

        symbol = self.image.symbols[function]
        offsets = (blocks >> 16) - (symbol.address & ~1)
        away = (offsets < 0) | (offsets >= symbol.size)
        spans = np.flatnonzero(np.diff(away, prepend=False, append=False)).reshape(-1, 2)
        callees = tuple(Cost(*cost(first, last)) for first, last in spans)
        return Call(*cost(0, len(blocks)), result, -(-stack // 4) * 4, callees)

    def _load(self) -> None:
        code = unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC
        data = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
        ends = [address + len(content) for address, content in self.image.sections.values()]
        for start, end, rights in (
            (_RETURN, max(end for end in ends if end < RAM), code),
            (RAM, max(RAM, *ends), data),
            (_STACK, _STACK + _STACK_BYTES, data),
        ):
            self._machine.mem_map(start, ((end - start) // 4096 + 1) * 4096, rights)
        for address, content in self.image.sections.values():
            self._machine.mem_write(address, content)

    @contextmanager
    def _tracing(self) -> Iterator[array[int]]:
        """Records address << 16 | size for each block. A hook on instructions would miss those
        that an IT block skips."""
        trace = array("q")
        record = trace.append
        hook = self._machine.hook_add(
            unicorn.UC_HOOK_BLOCK, lambda _, address, size, __: record(address << 16 | size)
        )
        self._machine.ctl_flush_tb()  # blocks translated before now do not call the hook
        try:
            yield trace
        finally:
            self._machine.hook_del(hook)
            self._machine.ctl_flush_tb()

    def _weigh(self, blocks: NDArray[np.int64]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """Instructions and Cortex-M4 cycles for each block of a trace."""
        distinct = np.unique(blocks)
        codes = [bytes(self._machine.mem_read(b >> 16, b & 0xFFFF)) for b in distinct.tolist()]
        which = np.searchsorted(distinct, blocks)
        counts = np.array(
            [timing.count_instructions(code, self._cpu.thumb) for code in codes], np.int32
        )
        if self.target != "cortex-m4":
            return counts[which], counts[:0]
        cycles = np.array([timing.estimate_cycles(code) for code in codes], np.int32)[which]
        jumps = (blocks >> 16) + (blocks & 0xFFFF) != np.append(blocks[1:] >> 16, _RETURN)
        cycles[jumps] += timing.REFILL_CYCLES
        return counts[which], cycles

    def _check_alignment(
        self, machine: Any, _access: int, address: int, size: int, *_: Any
    ) -> None:
        if self.target == "cortex-m4":
            # To call a hook, unicorn stores the state of an IT block, and then never clears it.
            status = machine.reg_read(arm.UC_ARM_REG_XPSR)
            if status & _IT_BITS:
                machine.reg_write(arm.UC_ARM_REG_XPSR, status & ~_IT_BITS)
        if address % min(size, 4) == 0:
            return
        code = bytes(machine.mem_read(machine.reg_read(self._cpu.counter), 4))
        if self.target != "cortex-m4" or timing.needs_alignment(code):
            self._fault = f"an unaligned access of {size} bytes at {address:#x}"
            machine.emu_stop()
