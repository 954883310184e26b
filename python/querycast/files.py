"""Atomic writes, and the folders that querycast keeps outside a project."""

from __future__ import annotations

import os
import secrets
from pathlib import Path

import platformdirs

from querycast.errors import QuerycastError


def write_atomic(path: Path, content: str | bytes) -> None:
    """Writes the whole file or nothing, making its folder. Text is UTF-8 with LF line ends."""
    data = content.encode() if isinstance(content, str) else content
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise QuerycastError(
            f"cannot write {path}: {error.strerror}.",
            "Choose a folder that you can write to and that has free space.",
        ) from error


def cache_dir(name: str) -> Path:
    """A folder of things that can be made again. QUERYCAST_CACHE moves it."""
    root = os.environ.get("QUERYCAST_CACHE") or platformdirs.user_cache_dir("querycast")
    folder = Path(root).absolute() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise QuerycastError(
            f"cannot make the cache folder {folder}: {error.strerror}.",
            "Set QUERYCAST_CACHE to a folder that you can write to.",
        ) from error
    return folder


def firmware_dir() -> Path:
    """The firmware sources that ship with querycast: in the wheel, or else in the checkout."""
    package = Path(__file__).resolve().parent
    shipped = package / "_firmware"
    return shipped if shipped.is_dir() else package.parents[1] / "firmware"
