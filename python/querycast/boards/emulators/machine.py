"""What the emulators have in common."""

from __future__ import annotations

from typing import Protocol


class Crash(Exception):
    """The firmware did what the chip would not allow. `address` is the instruction's, if known."""

    def __init__(self, cause: str, address: int | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.address = address


class Machine(Protocol):
    """A board from one reset to the next."""

    def run(self) -> None:
        """Runs until `stop`, or raises Crash."""

    def stop(self) -> None:
        """Asks `run` to return. Another thread calls this, until it has."""
