"""Guesses splits, labels and groups from the paths of files."""

from __future__ import annotations

import re
import statistics
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from querycast.data import names
from querycast.data.fields import Field, folder_fields, name_fields, word_pairs
from querycast.data.names import Part
from querycast.data.notes import Notes
from querycast.data.tree import File

_PEOPLE = (*names.PEOPLE, "p", "s", "u", "sub", "spk")
_SESSIONS = ("session", "day", "fold", "batch", "group", "device", "recording", "run")
_ENOUGH_GROUPS = 4
WHOLE_NAMES = "a file a class"


@dataclass
class Paths:
    """Each file's folders and stem, less the wrapping folders and the words that name a split."""

    folders: list[list[str]]
    stems: list[str]
    parts: list[Part | None]
    strays: set[int]  # files beside the split folders, not in them


def parse_paths(files: Sequence[File]) -> Paths:
    folders = [file.path.split("/")[:-1] for file in files]
    paths = Paths(folders, [file.stem for file in files], [None] * len(files), set())
    _unwrap(paths)
    while _take_split_folders(paths):
        _unwrap(paths)
    if not any(paths.parts):
        _take_split_words(paths)
    return paths


def _unwrap(paths: Paths) -> None:
    while len(tops := {folder[0] for folder in paths.folders if folder}) == 1:
        if 2 * sum(map(bool, paths.folders)) <= len(paths.folders) and not any(paths.parts):
            return
        paths.folders = [
            folder[1:] if folder and folder[0] in tops else folder for folder in paths.folders
        ]


def _take_split_folders(paths: Paths) -> bool:
    for depth in range(max(map(len, paths.folders))):
        level = [folder[depth] if depth < len(folder) else "" for folder in paths.folders]
        parts = [names.part_named(name) for name in level]
        named = {name for name in set(level) if names.part_named(name) is not None}
        others = set(level) - named - {""}
        inside = {
            folder[depth + 1]
            for folder in paths.folders
            if folder[depth + 1 :] and folder[depth] in named
        }
        # A class may be called `train`. A split has its counterpart, or the classes, beside it.
        is_split = Part.TRAIN in parts and any(parts) and len(named) >= len(others)
        mirrors = bool(inside) and inside <= others and any(parts)
        if not (is_split or mirrors):
            continue
        for file, part in enumerate(parts):
            if part is not None:
                del paths.folders[file][depth]
                paths.parts[file] = part if paths.parts[file] is None else paths.parts[file]
            elif not mirrors and paths.parts[file] is None:
                paths.strays.add(file)
                paths.folders[file] = []
        return True
    return False


def _take_split_words(paths: Paths) -> None:
    found = [
        next(
            (
                word
                for word in re.finditer(r"[^\W\d_]+", stem)
                if names.part_named(word[0]) is not None
            ),
            None,
        )
        for stem in paths.stems
    ]
    parts = [names.part_named(word[0]) if word else None for word in found]
    if Part.TRAIN in parts and any(parts) and parts.count(None) <= max(1, len(parts) // 10):
        paths.parts = parts
        paths.stems = [
            (stem[: word.start()] + stem[word.end() + 1 :]).strip("_-. ") if word else stem
            for stem, word in zip(paths.stems, found, strict=True)
        ]


def guess_labels(paths: Paths, notes: Notes) -> tuple[list[str], str]:
    """Each file's label, or "" for none, and the layout in words, or "" if none shows."""
    folders = [field for field in folder_fields(paths.folders) if len(field.counts) > 1]
    classes = next((field for field in folders if not _names_groups(field)), None)
    if (
        classes
        and classes is not folders[0]
        and len(classes.counts) == folders[0].pairs(classes.values)
    ):
        classes = None  # these are nested in the first level, and so say no more than it does
    if classes is None and (found := _labels_in_names(paths.stems, folders, notes)):
        return found
    classes = classes or next(iter(folders), None)
    if classes is None:
        return [""] * len(paths.stems), ""
    labels = _complete(list(classes.values), paths.stems)
    rivals = [
        *folders,
        *name_fields([_without(*pair) for pair in zip(paths.stems, labels, strict=True)])[:1],
    ]
    _warn_of_rival(classes, [field for field in rivals if field.is_word], notes)
    return labels, "a folder a class"


def _names_groups(field: Field) -> bool:
    return field.is_numbered((*_PEOPLE, *names.OBJECTS, *_SESSIONS, *names.COUNTERS))


def _complete(labels: list[str], stems: list[str]) -> list[str]:
    """Labels the files outside the class folders whose names start with a class's."""
    known = sorted(set(labels) - {""}, key=len, reverse=True)[: 100 * ("" in labels)]
    return [
        label or next((name for name in known if _without(stem, name) != stem), "")
        for label, stem in zip(labels, stems, strict=True)
    ]


def _without(stem: str, label: str) -> str:
    """`stem` without `label` at its start."""
    rest = stem[len(label) :]
    runs_on = rest[:1].isalpha() or (rest[:1].isdigit() and label[-1:].isdigit())
    is_prefix = stem[: len(label)].casefold() == label.casefold() and rest and not runs_on
    return rest.lstrip("_-. ") if is_prefix else stem


def _labels_in_names(
    stems: list[str], folders: list[Field], notes: Notes
) -> tuple[list[str], str] | None:
    def repeats(field: Field) -> bool:
        return 2 <= len(field.counts) <= max(2, 0.6 * len(stems))

    layout = "labels in file names"
    dotted = Field([stem.partition(".")[0] if "." in stem else "" for stem in stems])
    if dotted.counts.total() >= 0.9 * len(stems) and repeats(dotted) and ".rf." not in stems[0]:
        return list(dotted.values), layout
    fields = name_fields(stems)
    numbered = Field([re.sub(r"[\s_-]+\d+$", "", stem) for stem in stems])
    if fields and not (fields[0].is_word or fields[0].is_number) and repeats(numbered):
        shapes = {len(re.findall(r"\d+", value)) for value in numbered.counts}
        if 0 in shapes and len(shapes) > 1:  # `mp3_player_1` beside `chair_1`
            return list(numbered.values), layout
    if not fields:
        return None
    if (
        len(fields) == 1
        and fields[0].is_word
        and len(fields[0].counts) > 1
        and not repeats(fields[0])
    ):
        return list(fields[0].values), WHOLE_NAMES

    varying = [field for field in fields if repeats(field)]
    words = [field for field in varying if not field.is_number and not _names_groups(field)]
    groups = [field for field in folders + varying if _names_groups(field)]
    numbers = [field for field in varying[:2] if field.is_number and len(field.example) <= 3]
    # A number that, with one other field, names a single file counts the files: `cat_7`, `7_cat`.
    numbers = [
        field
        for field in numbers
        if all(field.pairs(other.values) < len(stems) for other in words + groups)
        and all(field.crosses(other.values) for other in words)
    ]
    is_one_class = fields[0].is_word and len(fields[0].counts) == 1
    if is_one_class or (groups and groups[0].is_numbered(names.OBJECTS)):
        numbers = []
    chosen = next(
        (field for field in varying if any(field is other for other in words + numbers)), None
    )
    if chosen is None and not folders and not is_one_class:
        chosen = next((field for field in groups if not field.is_numbered(names.COUNTERS)), None)
    if chosen is None:
        return None
    _warn_of_rival(chosen, [field for field in words if field.is_word], notes)
    if halves := word_pairs(chosen):
        _warn_of_rival(chosen, [halves[0]], notes, always=True)
    return list(chosen.values), layout


def _warn_of_rival(
    chosen: Field, rivals: list[Field], notes: Notes, *, always: bool = False
) -> None:
    for rival in rivals:
        if rival is not chosen and (always or rival.crosses(chosen.values)):
            notes.warn(
                f"the part of the path like {chosen.example!r} is taken as the label, not the "
                f"part like {rival.example!r}; data.label changes that."
            )
            return


def guess_groups(
    paths: Paths, labels: list[str], of_images: bool
) -> tuple[list[Hashable | None], str] | None:
    """Each file's group and what the groups are, in words; None where the paths show none."""
    for pattern, noun in (
        (r"(.+)_nohash_\d+", "speaker"),
        (r"(.+?\.[^.]+)\b.*\.s\d+", "recording"),
    ):
        matches = [re.fullmatch(pattern, stem) for stem in paths.stems]
        if sum(map(bool, matches)) > 0.1 * len(matches):
            return [match[1] if match else None for match in matches], noun

    stems = [_without(stem, label) for stem, label in zip(paths.stems, labels, strict=True)]
    fields = [
        field
        for field in folder_fields(paths.folders) + name_fields(stems)
        if field.pairs(labels) > len(set(labels)) and not field.is_numbered(names.COUNTERS)
    ]
    first_in_name = next((field for field in fields if not field.is_folder), None)
    options = []
    for field in fields:
        is_named = field.is_numbered((*names.PEOPLE, *names.OBJECTS, *_SESSIONS))
        if not (field.is_folder or is_named or field.is_word or field is first_in_name):
            continue
        # `cat_1` and `dog_1` are the first of each class, and have nothing else in common.
        counts_files = field.pairs(labels) * 1.2 > len(labels)
        if counts_files and not (
            field.is_folder or is_named or (field.is_word and len(field.example) > 2)
        ):
            continue
        groups, noun = _as_groups(field, labels, of_images)
        if 1.2 * len(set(groups)) <= len(groups):
            each = statistics.median(
                Counter(label for label, _ in set(zip(labels, groups, strict=True))).values()
            )
            options.append((each < _ENOUGH_GROUPS, not (is_named or field.is_folder), groups, noun))
    if not options:
        return None
    *_, groups, noun = min(options, key=lambda option: option[:2])
    return groups, noun


def _as_groups(
    field: Field, labels: list[str], of_images: bool
) -> tuple[list[Hashable | None], str]:
    """A speaker is the same in every class. Object 3 of one class is not object 3 of another."""
    is_object = field.is_numbered(names.OBJECTS)
    is_local = is_object or (field.is_number and (of_images or not field.crosses(labels)))
    if field.is_numbered(_PEOPLE):
        noun = "person"
    elif is_object or (of_images and (is_local or field.pairs(labels) == len(field.counts))):
        noun = "object"
    else:
        noun = f"the {'folder' if field.is_folder else 'part of the name'} like {field.example!r}"
    groups: list[Hashable | None] = [
        ((label, value) if is_local else value) if value else None
        for label, value in zip(labels, field.values, strict=True)
    ]
    return groups, noun
