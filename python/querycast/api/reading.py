"""What querycast makes of a user's data."""

from __future__ import annotations

from pathlib import Path

from querycast.api.arguments import Changes, PathLike, Result, check_run, name_data
from querycast.config import Settings
from querycast.data import inspect_data
from querycast.errors import DataError


def inspect(data: PathLike | None = None, *, settings: Changes = None, seed: int = 0) -> Result:
    """What `train` would read: classes, shape, groups, splits, skipped files and warnings."""
    check_run(None, seed)
    name = name_data(data)
    if name == "gaussian":
        raise DataError(
            "`gaussian` is drawn at training, so there is nothing to read.", "Give a path."
        )
    source = None if name == "digits" else Path(name)
    return inspect_data(source, Settings().changed(settings).data, seed).to_json()
