"""An ESP32-C3 as its ROM leaves it in direct boot: flash mapped, UART0 set up, watchdogs on."""

from __future__ import annotations

from collections import deque
from functools import partial
from typing import ClassVar

import unicorn
from unicorn import Uc, riscv_const

from querycast.boards.emulators.chip import Chip
from querycast.boards.emulators.lines import Line
from querycast.boards.emulators.machine import Crash

DIRECT_BOOT_MAGIC = bytes.fromhex("1d04dbae") * 2
_CODE_WINDOW, _DATA_WINDOW, _FLASH_BYTES = 0x42000000, 0x3C000000, 0x400000
_FIFO_BYTES = 128
_WDT_KEY, _SWD_KEY = 0x50D83AA1, 0x8F1D312A
_WDT_ENABLED = 1 << 31
_SWD_TAMED = 1 << 31 | 1 << 30  # fed by hardware, or off
_SYSTEM_RESET = 1 << 31
# A watchdog's register: (the register that unlocks it, the key)
_LOCKS = {
    "RTC_CNTL.WDTCONFIG0": ("RTC_CNTL.WDTWPROTECT", _WDT_KEY),
    "TIMG0.WDTCONFIG0": ("TIMG0.WDTWPROTECT", _WDT_KEY),
    "RTC_CNTL.SWD_CONF": ("RTC_CNTL.SWD_WPROTECT", _SWD_KEY),
}
_FLASH_BOOT_BITS = {"RTC_CNTL.WDTCONFIG0": 1 << 12, "TIMG0.WDTCONFIG0": 1 << 14}

_ILLEGAL_INSTRUCTION = 2
_SYSTEM_OPCODE = 0x73
_COUNTER_CSRS = range(0x7E0, 0x7E3)
_IDLE_POLLS = 4  # of an empty FIFO in a row, after which the firmware is taken to be waiting
_IDLE_SECONDS = 0.001  # more for each further poll
_LONGEST_IDLE_SECONDS = 0.2


class Esp32c3(Chip):
    REGISTERS: ClassVar = {
        "UART0.FIFO": 0x60000000,
        "UART0.STATUS": 0x6000001C,
        "RTC_CNTL.OPTIONS0": 0x60008000,
        "RTC_CNTL.WDTCONFIG0": 0x60008090,
        "RTC_CNTL.WDTWPROTECT": 0x600080A8,
        "RTC_CNTL.SWD_CONF": 0x600080AC,
        "RTC_CNTL.SWD_WPROTECT": 0x600080B0,
        "TIMG0.WDTCONFIG0": 0x6001F048,
        "TIMG0.WDTWPROTECT": 0x6001F064,
    }
    RESET_VALUES: ClassVar = {
        "RTC_CNTL.OPTIONS0": 0x1C00A000,
        "RTC_CNTL.WDTCONFIG0": 0x00013214,
        "RTC_CNTL.SWD_CONF": 0x04B00000,
        "TIMG0.WDTCONFIG0": 0x0004C000,
    }
    RAM = range(0x3FC80000, 0x3FCE0000)
    PC = riscv_const.UC_RISCV_REG_PC

    def __init__(self, image: bytes, line: Line) -> None:
        cpu = Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
        cpu.ctl_set_cpu_model(riscv_const.UC_CPU_RISCV32_SIFIVE_E31)  # the nearest: RV32IMAC
        super().__init__(cpu, line)
        executable = unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC
        self.map_flash(_CODE_WINDOW, _FLASH_BYTES, image, executable)
        self.map_flash(_DATA_WINDOW, _FLASH_BYTES, image, unicorn.UC_PROT_READ)
        cpu.hook_add(unicorn.UC_HOOK_INTR, self._trap)
        self._received: deque[int] = deque()
        self._to_send = bytearray()
        self._empty_polls = 0
        self.on_read = {"UART0.FIFO": self._pop, "UART0.STATUS": self._status}
        self.on_write = {
            "UART0.FIFO": self._push,
            "RTC_CNTL.OPTIONS0": self._set_options,
            **{name: partial(self._write_if_unlocked, name) for name in _LOCKS},
        }

    def boot(self) -> int:
        if self.cpu.mem_read(_DATA_WINDOW, len(DIRECT_BOOT_MAGIC)) != DIRECT_BOOT_MAGIC:
            raise Crash("flash does not start with the magic words of direct boot")
        return _CODE_WINDOW + len(DIRECT_BOOT_MAGIC)

    def sleep(self) -> int:
        raise Crash("it went to sleep with no interrupt to wake it")

    def _write_if_unlocked(self, name: str, value: int) -> None:
        lock, key = _LOCKS[name]
        if self.values[lock] == key:
            self.values[name] = value

    def _set_options(self, value: int) -> None:
        if value & _SYSTEM_RESET:
            raise Crash("it reset the chip")
        self.values["RTC_CNTL.OPTIONS0"] = value

    def _check_watchdogs(self) -> None:
        for name, flash_boot in _FLASH_BOOT_BITS.items():
            if self.values[name] & (_WDT_ENABLED | flash_boot):
                raise Crash(f"it left the watchdog of {name} running, which would reset the chip")
        if not self.values["RTC_CNTL.SWD_CONF"] & _SWD_TAMED:
            raise Crash("it left the super watchdog running, which would reset the chip")

    def _status(self) -> int:
        """The emulator keeps no time, so bytes come and go whenever the firmware looks."""
        self._check_watchdogs()
        if self._to_send:
            self.line.send(bytes(self._to_send))
            self._to_send.clear()
            self._empty_polls = 0
        elif not self._received:
            idle = max(self._empty_polls - _IDLE_POLLS, 0) * _IDLE_SECONDS
            self._empty_polls += 1
            if self.line.wait(min(idle, _LONGEST_IDLE_SECONDS)):
                self._received.extend(self.line.take(_FIFO_BYTES))
                self._empty_polls = 0
        return len(self._received)

    def _pop(self) -> int:
        if not self._received:
            raise Crash("it read UART0's FIFO while that was empty")
        return self._received.popleft()

    def _push(self, value: int) -> None:
        if len(self._to_send) == _FIFO_BYTES:
            raise Crash("it wrote to UART0's FIFO while that was full")
        self._to_send.append(value & 0xFF)

    def _trap(self, cpu: Uc, cause: int, _: object) -> None:
        """unicorn lacks the C3's cycle counter, which therefore reads as 0. Other traps crash."""
        if cause != _ILLEGAL_INSTRUCTION:
            raise Crash(f"it raised exception {cause}")
        # unicorn has stepped over the instruction, taking it for four bytes long.
        instruction = int.from_bytes(cpu.mem_read(cpu.reg_read(self.PC) - 4, 4), "little")
        if instruction & 0x7F != _SYSTEM_OPCODE or instruction >> 20 not in _COUNTER_CSRS:
            raise Crash("it met an undefined instruction")
        cpu.reg_write(riscv_const.UC_RISCV_REG_X0 + (instruction >> 7 & 31), 0)
