"""Turns the bytes of a text file into text, however an editor or a spreadsheet saved it."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

from querycast.errors import DataError
from querycast.progress import log

# UTF-32's marks come first, since the little-endian one starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Which of each four bytes are zero when mostly-ASCII text has no mark.
_ZERO_PATTERNS = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_SAMPLE_BYTES = 1 << 20
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def decode_text(data: bytes, path: Path) -> str:
    """The text of the file at `path`, with "\\n" line ends. Warns if it guesses a code page."""
    text, guess = decode_guessing(data, str(path))
    if guess:
        log.warning(f"{path} is not UTF-8, and was read as {guess}. Save it as UTF-8 to be sure.")
    return text


def decode_guessing(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, with composed accents and "\\n" line ends, and the code page if it was a guess.

    `encoding` is for files that neither have a byte-order mark nor are valid UTF-8.
    """
    guess = None
    codec = _wide_codec(data)
    try:
        if codec:
            text = data.decode(codec)
        else:
            text, guess = _decode_narrow(data.removeprefix(codecs.BOM_UTF8), encoding)
    except UnicodeError as error:
        raise DataError(
            f"{name} is not valid {codec or encoding} text.", "Save it again as UTF-8."
        ) from error
    # Marks turn up inside files that were joined, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if len(re.findall("[\x00-\x08\x0e-\x1a]", text[:4096])) > max(4, len(text[:4096]) // 20):
        raise DataError(f"{name} is not a text file.", "Save it as plain text, in UTF-8.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text), guess


def _wide_codec(data: bytes) -> str | None:
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return codec
    lanes = [data[offset:4096:4] for offset in range(4)]
    first, second, third, fourth = (2 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_PATTERNS.get((first, second, third, fourth))


def _decode_narrow(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    try:
        return data.decode(), None
    except UnicodeDecodeError:
        if encoding:
            return data.decode(encoding), None
    # Only the words with high bytes say anything about the code page.
    words = re.split(rb"[\x00-\x2f;=]+", data[:_SAMPLE_BYTES])
    sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))
    if _is_mostly_utf8(sample):
        escaped = data.decode(errors="surrogateescape")
        return escaped.translate(_WESTERN_BYTES), "UTF-8 with some cp1252"
    code_page = _guess_code_page(sample)
    return data.decode(code_page, errors="replace"), code_page


_WESTERN_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}


def _is_mostly_utf8(sample: bytes) -> bool:
    text = sample.decode(errors="surrogateescape")
    stray = len(_STRAY_BYTE.findall(text))
    return sum(not letter.isascii() for letter in text) >= 2 * stray


def _guess_code_page(sample: bytes) -> str:
    # Western text has accents among plain letters; other scripts have runs of high bytes.
    # Statistical detectors are poor on a handful of accents, so they get only the second kind.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    is_western = 2 * sum(len(run) for run in runs if len(run) > 2) < sum(map(len, runs))
    if is_western and "\ufffd" not in sample.decode("cp1252", errors="replace"):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
