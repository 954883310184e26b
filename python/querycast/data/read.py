"""Chooses a reader for whatever a path holds."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from querycast.config.data import DataSettings
from querycast.data.arrays import from_arrays, from_readings
from querycast.data.dataset import Dataset, Tag
from querycast.data.notes import Notes
from querycast.data.npy import list_npz
from querycast.data.tree import open_tree


def read_dataset(source: Path | None, settings: DataSettings, notes: Notes) -> Dataset:
    if source is None:
        from sklearn.datasets import load_digits

        digits = load_digits()
        pixels = np.rint(digits.images * (255 / 16)).astype(np.uint8)
        return from_readings("digits", pixels, [Tag(str(y)) for y in digits.target], settings, notes)
    with open_tree(source, notes) as files:
        return from_arrays(files[0].path, list_npz(files[0], settings), settings, notes)
