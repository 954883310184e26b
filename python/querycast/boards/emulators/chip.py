"""A microcontroller in unicorn: its memory, and the few registers that the node uses."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import unicorn
from unicorn import Uc, UcError

from querycast.boards.emulators.lines import Line
from querycast.boards.emulators.machine import Crash

_PAGE = 0x1000
_NEVER = 0xFFFFFFFE  # an address at which to stop
_ACCESSES = {
    unicorn.UC_MEM_READ_UNMAPPED: "it read from {:#010x}, where nothing is mapped",
    unicorn.UC_MEM_WRITE_UNMAPPED: "it wrote to {:#010x}, where nothing is mapped",
    unicorn.UC_MEM_FETCH_UNMAPPED: "it jumped to {:#010x}, where nothing is mapped",
    unicorn.UC_MEM_WRITE_PROT: "it wrote to {:#010x}, which is flash",
    unicorn.UC_MEM_FETCH_PROT: "it jumped to {:#010x}, which holds no code",
}


class Chip(ABC):
    """A register keeps what is written to it, unless `on_read` or `on_write` has its name.

    Any other address is refused, so that no driver can rest on hardware that is not modelled.
    """

    REGISTERS: ClassVar[Mapping[str, int]]  # name in the vendor's SVD file → address
    RESET_VALUES: ClassVar[Mapping[str, int]]  # where not 0
    RAM: ClassVar[range]
    PC: ClassVar[int]

    def __init__(self, cpu: Uc, line: Line) -> None:
        self.cpu, self.line = cpu, line
        self.values = {name: self.RESET_VALUES.get(name, 0) for name in self.REGISTERS}
        self.on_read: dict[str, Callable[[], int]] = {}
        self.on_write: dict[str, Callable[[int], None]] = {}
        self._names = {address: name for name, address in self.REGISTERS.items()}
        self._stopping = False
        self._crash: Crash | None = None
        cpu.mem_map(self.RAM.start, len(self.RAM), unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE)
        cpu.mem_write(self.RAM.start, b"\xa5" * len(self.RAM))  # real RAM does not start as zeros
        for page in {address - address % _PAGE for address in self._names}:
            cpu.mmio_map(page, _PAGE, self._read, page, self._write, page)
        cpu.hook_add(unicorn.UC_HOOK_MEM_INVALID, self._bad_access)

    def map_flash(self, address: int, size: int, image: bytes, permissions: int) -> None:
        if len(image) > size:
            raise Crash(f"the image has {len(image):,} bytes, and the flash {size:,}")
        self.cpu.mem_map(address, size, permissions)
        self.cpu.mem_write(address, image.ljust(size, b"\xff"))

    def run(self) -> None:
        address = self.boot()
        while not self._stopping:
            try:
                self.cpu.emu_start(address, _NEVER)
                if not self._stopping:
                    address = self.sleep()
            except UcError as error:
                is_invalid = error.errno == unicorn.UC_ERR_INSN_INVALID
                self.fail("it met an undefined instruction" if is_invalid else str(error))
            except Crash as crash:
                self.fail(crash.cause)
        if self._crash:
            raise self._crash

    def fail(self, cause: str) -> None:
        """Ends `run` with a Crash. unicorn cannot pass an exception out of every kind of hook."""
        self._crash = self._crash or Crash(cause, self.cpu.reg_read(self.PC))
        self.stop()

    def stop(self) -> None:
        self._stopping = True
        self.cpu.emu_stop()
        self.line.wake()

    @abstractmethod
    def boot(self) -> int:
        """Does what the chip does at reset, and returns the first instruction's address."""

    @abstractmethod
    def sleep(self) -> int:
        """Blocks while the CPU waits for an interrupt. Returns the address to go on from."""

    def _register(self, address: int, size: int) -> str:
        if address not in self._names or size != 4:
            raise Crash(f"it used {size} bytes at {address:#010x}, which is no emulated register")
        return self._names[address]

    def _read(self, _: Uc, offset: int, size: int, page: int) -> int:
        try:
            name = self._register(page + offset, size)
            return self.on_read[name]() if name in self.on_read else self.values[name]
        except Crash as crash:
            self.fail(crash.cause)
            return 0

    def _write(self, _: Uc, offset: int, size: int, value: int, page: int) -> None:
        name = self._register(page + offset, size)
        if name in self.on_write:
            self.on_write[name](value)
        else:
            self.values[name] = value

    def _bad_access(self, _: Uc, access: int, address: int, *details: Any) -> bool:
        cause = _ACCESSES.get(access, "it could not use {:#010x}").format(address)
        if self.RAM.start - len(self.RAM) <= address < self.RAM.start:
            cause += ", as when the stack overflows (custom_stack_bytes in platformio.ini)"
        self.fail(cause)
        return False
