"""Chooses a reader for whatever a path holds."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from querycast.config.data import DataSettings
from querycast.data import folders, impulse, limits, names
from querycast.data.arrays import find_roles, from_arrays, from_readings
from querycast.data.dataset import Array, Dataset, Tag
from querycast.data.grid import read_grid
from querycast.data.notes import Notes, listed
from querycast.data.npy import list_npz, read_npy
from querycast.data.table import read_sheet
from querycast.data.tagging import tag_files
from querycast.data.tree import File, open_tree
from querycast.errors import DataError, SettingsError

_IMAGES = ".png .jpg .jpeg .jpe .jfif .bmp .gif .tif .tiff .webp .pgm .ppm .pbm .pnm"
_TABLES = ".csv .tsv .tab .txt .dat .data .log"
_FAMILIES = {
    **dict.fromkeys(_IMAGES.split(), "image"),
    **dict.fromkeys(folders.SOUNDS, "audio"),
    **dict.fromkeys((*_TABLES.split(), *folders.DOCUMENTS, ".npy"), "table"),
    ".npz": "array",
}
_PROSE = re.compile(
    r"read_?me.*|licen[cs]e.*|copying|citation|changelog|authors|notes?|requirements"
)
_ADVICE = {
    **dict.fromkeys((".xlsx", ".xls", ".ods", ".parquet"), "Save the table as CSV."),
    **dict.fromkeys((".gz", ".tgz", ".tar", ".7z", ".rar", ".zip"), "Unpack the archive first."),
    **dict.fromkeys((".pkl", ".pickle", ".pt"), "A pickle can run code: save it with numpy.savez."),
}
_MOST_BUNDLED = 64


def read_dataset(source: Path | None, settings: DataSettings, notes: Notes) -> Dataset:
    """Everything that `source` holds, with at least two classes. None is scikit-learn's digits."""
    if source is None:
        dataset = _digits(settings, notes)
    else:
        with open_tree(source, notes) as files:
            dataset = _read_files(str(source), files, settings, notes)
    _tidy_tags(dataset, settings, notes)
    classes = {tag.label for tag in dataset.tags}
    if len(classes) < 2:
        raise DataError(
            f"{source} has only one class, {classes.pop()!r}.",
            "Add samples of another class, or set data.label if the labels were misread.",
        )
    limits.check(str(source), len(classes), limits.CLASSES, "classes", "Check data.label.")
    return dataset


def _digits(settings: DataSettings, notes: Notes) -> Dataset:
    from sklearn.datasets import load_digits

    digits = load_digits()
    pixels = np.rint(digits.images * (255 / 16)).astype(np.uint8)
    tags = [Tag(str(digit)) for digit in digits.target]
    dataset = from_readings("digits", pixels, tags, settings, notes)
    dataset.layout = "scikit-learn's digits"
    return dataset


def _tidy_tags(dataset: Dataset, settings: DataSettings, notes: Notes) -> None:
    labels = [tag.label for tag in dataset.tags]
    # Two folders side by side, or two names in a list of classes, are meant to differ.
    placed = {(tag.label, tag.part) for tag in dataset.tags}
    side_by_side = len(placed) > len({(label.casefold(), part) for label, part in placed})
    if not (dataset.class_order or (side_by_side and dataset.layout == "a folder a class")):
        labels = names.merge_spellings(labels, notes)
    elif side_by_side:
        notes.warn("some classes differ only in letter case, and are kept apart.")
    dataset.tags = [
        tag
        if tag.label == label and not settings.ungrouped
        else Tag(label, None if settings.ungrouped else tag.group, tag.part)
        for tag, label in zip(dataset.tags, labels, strict=True)
    ]


def _read_files(name: str, files: list[File], settings: DataSettings, notes: Notes) -> Dataset:
    families = _sort_into_families(files, settings)
    if not families:
        advice = next((_ADVICE[file.suffix] for file in files if file.suffix in _ADVICE), None)
        has = f"only {listed(file.path for file in files)}" if files else "no files"
        raise DataError(
            f"{name} has no data that can be read: {has}.",
            advice or "Give images, sounds, CSV tables, .npz arrays or an Edge Impulse export.",
        )
    family = _choose_family(families, settings)
    samples = families[family]
    if arrays := _bundle(name, family, samples, settings, notes):
        dataset = from_arrays(name, arrays, settings, notes)
        used = {file.path for file in samples if family == "array" or file.stem in arrays}
    else:
        tagging = tag_files(samples, files, settings, notes, of_images=family == "image")
        read = {"image": folders.read_image_files, "audio": folders.read_sound_files}
        dataset = read.get(family, folders.read_sheet_files)(name, tagging, settings, notes)
        used = {file.path for file in samples} | tagging.manifest.used
    if settings.kind not in (None, dataset.kind):
        raise SettingsError(
            f"data.kind is {settings.kind}, but {name} holds {dataset.kind} files.",
            "Leave it unset.",
        )
    data = {file.path for found in families.values() for file in found}
    for file in files:
        if file.path not in used:
            reason = (
                f"not among the {dataset.kind} data" if file.path in data else "not a data file"
            )
            beside = file.path in data or file.suffix in (*_ADVICE, ".heic", ".m4a")
            notes.skip(file.path, reason, warn=beside)
    return dataset


def _sort_into_families(files: list[File], settings: DataSettings) -> dict[str, list[File]]:
    families = defaultdict(list)
    for file in files:
        family = _FAMILIES.get(file.suffix)
        is_prose = file.suffix == ".txt" and len(files) > 1 and _PROSE.fullmatch(file.stem.lower())
        if family and not is_prose:
            families[family].append(file)
    documents = [file for file in families.get("table", []) if file.suffix in folders.DOCUMENTS]
    if settings.kind == "audio" and len(families.get("table", [])) > 3 and "audio" not in families:
        families["audio"] = families.pop("table")
    elif settings.kind in (None, "audio") and _hold_sound(documents, settings):
        families["audio"] += documents
        families["table"] = [
            file for file in families["table"] if file.suffix not in folders.DOCUMENTS
        ]
    return {family: found for family, found in families.items() if found}


def _hold_sound(documents: list[File], settings: DataSettings) -> bool:
    quiet, votes = Notes(), []
    for file in documents[:: max(1, len(documents) // 3)]:
        with quiet.skipping_damage(file.path):
            if sheet := impulse.read_recording(file, settings, quiet):
                votes.append(impulse.is_sound(sheet))
    return 2 * sum(votes) > len(votes)


def _choose_family(families: dict[str, list[File]], settings: DataSettings) -> str:
    wanted = {"series": "table", "vector": "table"}.get(settings.kind or "", settings.kind)
    if wanted in families and not (wanted == "table" and "array" in families):
        return str(wanted)

    def weight(family: str) -> float:
        # Images and sounds often have a text file each. A table may have a few plots beside it.
        count = len(families[family])
        return {"array": 5.0, "table": max(count, 4.5)}.get(family, 2 * count * (count > 3) + 0.1)

    return max(families, key=weight)


def _bundle(
    name: str, family: str, files: list[File], settings: DataSettings, notes: Notes
) -> dict[str, Callable[[], Array]]:
    """The arrays of .npz files, or files named as arrays are: `X_train.txt`, `y_train.txt`."""
    if family == "array":
        parts = [names.part_named(file.path) for file in files]
        if len(files) > 1 and (None in parts or len(set(parts)) < len(files)):
            raise DataError(
                f"{name} has several .npz files: {listed(file.path for file in files)}.",
                "Give one of them, or name them train.npz and test.npz.",
            )
        arrays = {
            key if part is None or len(files) == 1 else f"{key}_{part.name.lower()}": load
            for file, part in zip(files, parts, strict=True)
            for key, load in list_npz(file, settings).items()
        }
        if not arrays:
            raise DataError(f"{name} holds no arrays.", "Save it with numpy.savez(path, x=, y=).")
        return arrays
    stems = {file.stem: file for file in files if file.suffix not in folders.DOCUMENTS}
    if family != "table" or len(files) > _MOST_BUNDLED or len(stems) < len(files) or "z" in stems:
        return {}
    roles = find_roles(list(stems), settings)
    if not any(("y", part) in roles for role, part in roles if role == "x"):
        return {}
    return {
        key: partial(_load_array, stems[key], role == "x", settings, notes)
        for (role, _), key in roles.items()
    }


def _load_array(file: File, is_readings: bool, settings: DataSettings, notes: Notes) -> Array:
    if file.suffix == ".npy":
        return read_npy(file, settings)
    grid = read_grid(file, settings, notes)
    if is_readings:
        plain = settings.model_copy(update={"label": None, "group": None})
        return read_sheet(grid, plain, notes, "named").values
    return np.array([names.tidy_cell(row[-1]) for _, row in grid.rows(notes)])
