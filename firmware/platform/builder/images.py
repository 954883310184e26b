"""SCons actions that turn an ELF file into what a flasher writes. Flash starts at address 0."""

from pathlib import Path

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from SCons.Environment import Environment

HEX_DATA, HEX_END, HEX_UPPER_ADDRESS = 0, 1, 4


def flash_contents(path: str) -> bytes:
    contents = bytearray()
    with Path(path).open("rb") as stream:
        elf = ELFFile(stream)
        for section in elf.iter_sections():
            if not section["sh_flags"] & SH_FLAGS.SHF_ALLOC or section["sh_type"] == "SHT_NOBITS":
                continue
            for segment in elf.iter_segments("PT_LOAD"):
                if section["sh_size"] and segment.section_in_segment(section):
                    start = segment["p_paddr"] + section["sh_addr"] - segment["p_vaddr"]
                    contents.extend(b"\xff" * (start - len(contents)))
                    contents[start : start + section["sh_size"]] = section.data()
    return bytes(contents)


def hex_record(kind: int, address: int, data: bytes) -> str:
    record = bytes([len(data), address >> 8 & 0xFF, address & 0xFF, kind]) + data
    return f":{record.hex()}{-sum(record) & 0xFF:02x}\n".upper()


def write_bin(target: list, source: list, env: Environment) -> None:
    Path(str(target[0])).write_bytes(flash_contents(str(source[0])))


def write_hex(target: list, source: list, env: Environment) -> None:
    contents = flash_contents(str(source[0]))
    records = []
    for address in range(0, len(contents), 16):
        if address % 0x10000 == 0:
            records.append(hex_record(HEX_UPPER_ADDRESS, 0, (address >> 16).to_bytes(2, "big")))
        records.append(hex_record(HEX_DATA, address, contents[address : address + 16]))
    Path(str(target[0])).write_text("".join([*records, hex_record(HEX_END, 0, b"")]))


def check_sizes(target: list, source: list, env: Environment) -> int:
    """Prints them in PlatformIO's usual words, and fails the build if either is too large."""
    with Path(str(source[0])).open("rb") as stream:
        sections = list(ELFFile(stream).iter_sections())
    ram = sum(part["sh_size"] for part in sections if part.name in (".stack", ".data", ".bss"))
    status = 0
    for memory, used in (("RAM", ram), ("Flash", len(flash_contents(str(source[0]))))):
        size = int(env.GetProjectOption(f"custom_{memory.lower()}_bytes"))
        print(f"{memory + ':':6} {used / size:5.1%} (used {used} bytes from {size} bytes)")
        status |= used > size
    return status
