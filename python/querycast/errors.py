"""The one family of exceptions that querycast raises on purpose."""

from __future__ import annotations


class QuerycastError(Exception):
    """Bad input or a missing tool. The message gives the cause, and `remedy` the way out."""

    exit_status = 2

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause}\n{self.remedy}" if self.remedy else self.cause


class SettingsError(QuerycastError):
    """A setting is unknown, out of range, or at odds with another."""


class DataError(QuerycastError):
    """Labelled data cannot be read or used."""


class ModelError(QuerycastError):
    """A model file cannot be read, trained or compiled."""


class ProjectError(QuerycastError):
    """A project folder is missing, damaged, stale or too new."""


class ToolError(QuerycastError):
    """A compiler, emulator or flashing tool is missing or failed."""


class BoardError(QuerycastError):
    """A board is unknown, too small, unreachable, or runs other firmware."""


class PacketError(QuerycastError):
    """Bytes are not a well-formed query or uplink packet."""
