"""Writes images that start at address 0, after looking at what they would overwrite."""

from __future__ import annotations

import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from querycast.boards.building import Image
from querycast.boards.usb import Port
from querycast.errors import BoardError

_ESP_IMAGE_MAGIC = b"\xe9"
_DIRECT_BOOT_REVISION = 3

_ERASED = 0xFFFFFFFF
_SOFTDEVICE_MAGIC_AT, _SOFTDEVICE_MAGIC = 0x3004, 0x51B1E5DB
_UICR_BOOTLOADER_AT, _MBR_BOOTLOADER_AT = 0x10001014, 0xFF8
_MBR_BYTES = 0x1000
PROBE_REMEDY = (
    "Plug in the board's debug USB socket. On Linux a probe needs pyOCD's udev rules, and a "
    "J-Link, as on Nordic's DK, needs SEGGER's software everywhere."
)


def upload_direct_boot(image: Image, port: Port, force: bool) -> None:
    """Through esptool. Direct boot takes the place of an ESP32-C3's second-stage bootloader."""
    from esptool import FatalError, cmds

    try:
        with redirect_stdout(sys.stderr), cmds.detect_chip(port.device) as rom:
            _check_direct_boot(rom, port)
            loader = cmds.run_stub(rom)
            cmds.attach_flash(loader)
            if not force and cmds.read_flash(loader, 0, 4)[:1] == _ESP_IMAGE_MAGIC:
                cmds.reset_chip(loader)
                raise _would_overwrite(port, "a bootloader", "esp32-c3-devkitm-1")
            cmds.write_flash(loader, [(0, image.contents)])
            cmds.reset_chip(loader)
    except (FatalError, OSError) as error:
        raise BoardError(
            f"esptool could not write to {port.device}: {error}",
            "Close any serial monitor, and hold BOOT while you reset the board.",
        ) from error


def _check_direct_boot(rom: Any, port: Port) -> None:
    if rom.CHIP_NAME != "ESP32-C3":
        reason = f"it is an {rom.CHIP_NAME}"
    elif rom.secure_download_mode or rom.get_secure_boot_enabled():
        reason = "secure boot is on"
    elif rom.get_chip_revision() < _DIRECT_BOOT_REVISION:
        reason = f"its revision is older than {_DIRECT_BOOT_REVISION}"
    elif rom.uses_usb_jtag_serial():
        reason = "this is its native USB port, and the image answers on UART0"
    else:
        return
    rom.hard_reset()
    raise BoardError(
        f"the chip on {port.device} cannot run the esp32c3 image: {reason}.",
        "Choose its Arduino environment with --board, such as esp32-c3-devkitm-1.",
    )


def upload_with_probe(image: Image, port: Port, force: bool) -> None:
    """Through pyOCD and the debug probe of an nRF board."""
    from pyocd.core.exceptions import Error
    from pyocd.core.session import Session
    from pyocd.flash.file_programmer import FileProgrammer

    # pyOCD would erase a locked chip unasked, and run any script in the working directory.
    options = {"target_override": image.board.uploader.removeprefix("pyocd:"), "auto_unlock": force}
    try:
        with (
            redirect_stdout(sys.stderr),
            TemporaryDirectory() as empty,
            chdir(empty),
            Session(_find_probe(image, port), options=options, project_dir=empty) as session,
        ):
            resident = _resident_software(session.target)
            if resident and not force:
                raise _would_overwrite(port, resident, "adafruit_feather_nrf52840_sense")
            # Only a full erase also forgets the bootloader's address.
            programmer = FileProgrammer(session, chip_erase="chip" if resident else "sector")
            file = Path(empty, "image.bin" if image.board.cpu else "image.hex")
            file.write_bytes(image.contents)
            programmer.program(str(file))
            session.target.reset()
    except (Error, OSError) as error:
        raise BoardError(
            f"pyOCD could not write to the {image.board.name}: {error}",
            "Check --board, and close any debugger. If the chip is locked, --force erases it.",
        ) from error


def connected_probes() -> list[Any]:
    from pyocd.core.helpers import ConnectHelper

    return list(ConnectHelper.get_all_connected_probes(blocking=False))


def _find_probe(image: Image, port: Port) -> Any:
    """A probe that is part of the board has the same serial number as its port."""
    probes = connected_probes()
    serial_number = (port.serial_number or "").lstrip("0").lower()
    for probe in probes:
        if serial_number and probe.unique_id.lstrip("0").lower() == serial_number:
            return probe
    is_separate = port.vendor not in image.board.usb_vendors
    if len(probes) == 1 and is_separate:
        return probes[0]
    if probes and is_separate:
        raise BoardError(
            f"cannot tell which of {len(probes)} debug probes belongs to {port.device}.",
            "Unplug the others.",
        )
    raise BoardError(f"found no debug probe for {port.device}.", PROBE_REMEDY)


def _resident_software(target: Any) -> str:
    """What Nordic's boot chain has put in the chip, in words; empty if nothing."""
    found = []
    if target.read32(_SOFTDEVICE_MAGIC_AT) == _SOFTDEVICE_MAGIC:
        found.append("a SoftDevice")
    if target.read32(_UICR_BOOTLOADER_AT) != _ERASED or _mbr_names_bootloader(target):
        found.append("a bootloader")
    return " and ".join(found)


def _mbr_names_bootloader(target: Any) -> bool:
    """Newer boot records hold the address themselves, after padding that no application has."""
    address = target.read32(_MBR_BOOTLOADER_AT)
    is_padded = target.read32(_MBR_BOOTLOADER_AT - 4) == _ERASED
    return bool(is_padded and address >= _MBR_BYTES and address % _MBR_BYTES == 0)


def _would_overwrite(port: Port, software: str, gentler: str) -> BoardError:
    return BoardError(
        f"the board on {port.device} holds {software}, which this image would overwrite. "
        "Nothing was written.",
        f"Give --force to go ahead, or use an environment that keeps one, such as {gentler}.",
    )
