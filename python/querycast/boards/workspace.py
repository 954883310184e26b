"""Places in a project's folder, and the lock that lets one command at a time use them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from querycast.errors import ProjectError
from querycast.progress import log

CONFIG = "platformio.ini"
GENERATED = "firmware/generated"
SIZES = f"{GENERATED}/sizes.ini"
WORKSPACE = ".pio"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Waits for other commands on this project's firmware. A thread may nest it."""
    workspace = folder.resolve() / WORKSPACE
    try:
        workspace.mkdir(parents=True, exist_ok=True)
        lock = FileLock(workspace / "querycast.lock", is_singleton=True)
        try:
            lock.acquire(timeout=5)
        except Timeout:
            log.info(f"Waiting for another command that is using the firmware in {folder}")
            lock.acquire()
    except OSError as error:
        raise ProjectError(
            f"cannot write to {workspace}: {error.strerror}.",
            "Copy the project to a folder that you can write to.",
        ) from error
    try:
        yield
    finally:
        lock.release()
