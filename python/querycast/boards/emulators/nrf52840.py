"""An nRF52840: UARTE0 with EasyDMA, and a timer that counts its bytes through PPI."""

from __future__ import annotations

import struct
from typing import ClassVar

import unicorn
from unicorn import Uc, arm_const

from querycast.boards.emulators.chip import Chip
from querycast.boards.emulators.lines import Line
from querycast.boards.emulators.machine import Crash

_FLASH_BYTES = 0x100000
_PINS = 48
_UARTE_ENABLED = 8
_UARTE_INTERRUPT = 1 << 2  # in the NVIC
_RXDRDY = 1 << 2
_ENDRX_STARTRX = 1 << 5
_BAUD_115200 = (0x01D60000, 0x01D7E000)
_COUNTER_MODES = (1, 2)
_TIMER_MASKS = (0xFFFF, 0xFF, 0xFFFFFF, 0xFFFFFFFF)
_BURST_BYTES = 1024  # that arrive between two looks at the counter


class Nrf52840(Chip):
    REGISTERS: ClassVar = {
        "CLOCK.TASKS_HFCLKSTART": 0x40000000,
        "CLOCK.EVENTS_HFCLKSTARTED": 0x40000100,
        "UARTE0.TASKS_STARTRX": 0x40002000,
        "UARTE0.TASKS_STARTTX": 0x40002008,
        "UARTE0.EVENTS_RXDRDY": 0x40002108,
        "UARTE0.EVENTS_ENDTX": 0x40002120,
        "UARTE0.SHORTS": 0x40002200,
        "UARTE0.INTENSET": 0x40002304,
        "UARTE0.ENABLE": 0x40002500,
        "UARTE0.PSEL.TXD": 0x4000250C,
        "UARTE0.PSEL.RXD": 0x40002514,
        "UARTE0.BAUDRATE": 0x40002524,
        "UARTE0.RXD.PTR": 0x40002534,
        "UARTE0.RXD.MAXCNT": 0x40002538,
        "UARTE0.TXD.PTR": 0x40002544,
        "UARTE0.TXD.MAXCNT": 0x40002548,
        "TIMER0.TASKS_START": 0x40008000,
        "TIMER0.TASKS_COUNT": 0x40008008,
        "TIMER0.TASKS_CAPTURE[0]": 0x40008040,
        "TIMER0.MODE": 0x40008504,
        "TIMER0.BITMODE": 0x40008508,
        "TIMER0.CC[0]": 0x40008540,
        "NVMC.ICACHECNF": 0x4001E540,
        "PPI.CHENSET": 0x4001F504,
        "PPI.CH[0].EEP": 0x4001F510,
        "PPI.CH[0].TEP": 0x4001F514,
        "P0.OUTSET": 0x50000508,
        "P1.OUTSET": 0x50000808,
        **{f"P0.PIN_CNF[{pin}]": 0x50000700 + 4 * pin for pin in range(32)},
        **{f"P1.PIN_CNF[{pin}]": 0x50000A00 + 4 * pin for pin in range(_PINS - 32)},
        # Arm's own, which Nordic's file leaves out. The cycle counter stands still.
        "ARM.DWT_CTRL": 0xE0001000,
        "ARM.DWT_CYCCNT": 0xE0001004,
        "ARM.NVIC_ISER": 0xE000E100,
        "ARM.NVIC_ICPR": 0xE000E280,
        "ARM.AIRCR": 0xE000ED0C,
        "ARM.DEMCR": 0xE000EDFC,
    }
    RESET_VALUES: ClassVar = {
        "UARTE0.PSEL.TXD": 0xFFFFFFFF,
        "UARTE0.PSEL.RXD": 0xFFFFFFFF,
        "UARTE0.BAUDRATE": 0x04000000,
    }
    RAM = range(0x20000000, 0x20040000)
    PC = arm_const.UC_ARM_REG_PC

    def __init__(self, image: bytes, line: Line) -> None:
        cpu = Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
        super().__init__(cpu, line)
        self.map_flash(0, _FLASH_BYTES, image, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
        self._receiving = range(0)  # the addresses that EasyDMA has still to fill
        self._count = 0
        self.on_write = {
            "CLOCK.TASKS_HFCLKSTART": self._start_crystal,
            "UARTE0.TASKS_STARTRX": self._start_receiving,
            "UARTE0.TASKS_STARTTX": self._transmit,
            "TIMER0.TASKS_CAPTURE[0]": self._capture,
            "ARM.AIRCR": self._reset_itself,
        }

    def boot(self) -> int:
        stack, entry = struct.unpack("<II", self.cpu.mem_read(0, 8))
        if stack - 4 not in self.RAM or not entry & 1 or entry >= _FLASH_BYTES:
            raise Crash("flash does not start with a vector table")
        self.cpu.reg_write(arm_const.UC_ARM_REG_SP, stack)
        return entry

    def sleep(self) -> int:
        values = self.values
        wakes = values["UARTE0.INTENSET"] & _RXDRDY and values["ARM.NVIC_ISER"] & _UARTE_INTERRUPT
        if not wakes or not self._receiving:
            raise Crash("it went to sleep with no UART interrupt to wake it")
        if not values["UARTE0.EVENTS_RXDRDY"]:
            self.line.wait(None)
        return self.cpu.reg_read(self.PC) | 1

    def _start_crystal(self, _: int) -> None:
        self.values["CLOCK.EVENTS_HFCLKSTARTED"] = 1

    def _reset_itself(self, _: int) -> None:
        raise Crash("it reset the chip")

    def _dma_buffer(self, direction: str) -> range:
        """The buffer of a transfer that starts now. `direction` is RXD or TXD."""
        values = self.values
        if values["UARTE0.ENABLE"] != _UARTE_ENABLED:
            raise Crash("it used UARTE0 before enabling it")
        if values[f"UARTE0.PSEL.{direction}"] >= _PINS:
            raise Crash(f"it used UARTE0 with no pin for {direction}")
        if values["UARTE0.BAUDRATE"] not in _BAUD_115200:
            raise Crash("it used UARTE0 at another rate than 115,200 baud")
        start = values[f"UARTE0.{direction}.PTR"]
        end = start + (values[f"UARTE0.{direction}.MAXCNT"] & 0xFFFF)
        if start not in self.RAM or end > self.RAM.stop:
            raise Crash(f"it gave EasyDMA a buffer at {start:#010x}, which is not in RAM")
        return range(start, end)

    def _transmit(self, _: int) -> None:
        buffer = self._dma_buffer("TXD")
        self.line.send(bytes(self.cpu.mem_read(buffer.start, len(buffer))))
        self.values["UARTE0.EVENTS_ENDTX"] = 1

    def _start_receiving(self, _: int) -> None:
        self._receiving = self._dma_buffer("RXD")

    def _capture(self, _: int) -> None:
        """The emulator keeps no time, so bytes arrive whenever the firmware looks for them."""
        if self._receiving and self.line.wait(0):
            self._receive(self.line.take(min(len(self._receiving), _BURST_BYTES)))
        self.values["TIMER0.CC[0]"] = self._count & _TIMER_MASKS[self.values["TIMER0.BITMODE"] & 3]

    def _receive(self, data: bytes) -> None:
        self.cpu.mem_write(self._receiving.start, data)
        self._receiving = self._receiving[len(data) :]
        self.values["UARTE0.EVENTS_RXDRDY"] = 1
        if self._counts_bytes():
            self._count += len(data)
        if not self._receiving and self.values["UARTE0.SHORTS"] & _ENDRX_STARTRX:
            self._start_receiving(1)

    def _counts_bytes(self) -> bool:
        values = self.values
        return (
            values["PPI.CHENSET"] & 1 == 1
            and values["PPI.CH[0].EEP"] == self.REGISTERS["UARTE0.EVENTS_RXDRDY"]
            and values["PPI.CH[0].TEP"] == self.REGISTERS["TIMER0.TASKS_COUNT"]
            and values["TIMER0.TASKS_START"] == 1
            and values["TIMER0.MODE"] in _COUNTER_MODES
        )
