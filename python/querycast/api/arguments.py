"""The types and checks that the API's functions share."""

from __future__ import annotations

import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from querycast.errors import DataError, SettingsError

PathLike = str | os.PathLike[str]
Changes = Mapping[str, Any] | None  # "section.key" → value
Result = dict[str, Any]  # what the command prints with --json


def check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise SettingsError(f"--{name} is {value}.", f"Give a value from {low:,} to {high:,}.")


def check_run(frames: int | None, seed: int) -> None:
    for name, value in (("frames", frames), ("seed", seed)):
        if not isinstance(value, Integral | None):
            raise SettingsError(f"{name} is {value!r}.", "Give an int.")
    check_range("frames", frames, 1, 2**32)
    check_range("seed", seed, 0, 2**32 - 1)


def name_data(data: PathLike | None) -> str:
    """A built-in name, or an absolute path. `./gaussian` is the folder of that name."""
    if data is None or data == "gaussian" or (data == "digits" and not Path(data).exists()):
        return str(data or "digits")
    if Path(data, "querycast.toml").is_file() and Path(data, "models").is_dir():
        raise DataError(f"{data} is a querycast project, not data.", "Give the data's own path.")
    return str(Path(data).absolute())
