"""What tests in several folders share."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def copy_digits(folder):
    """A copy of the trained digits project at the repository's root."""
    for name in ("models", "samples", "calibration"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "querycast.toml", folder)
    return folder


def shared(relative):
    """A path under ../shared. Skips the test where that is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent")
    return path


def tool(name):
    """A program's path. Its absence skips the test, or fails it if QUERYCAST_ALL_TOOLS is set."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("QUERYCAST_ALL_TOOLS") else pytest.skip)(f"needs {name}")
    return path
