"""Finds the table in a text file: its separator, its header, and the rows that are data."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from querycast.config.data import DataSettings
from querycast.data import cells, limits, names
from querycast.data.notes import Notes
from querycast.data.tree import File
from querycast.errors import DataError
from querycast.text import decode_guessing

Row = list[str]

_HEAD_ROWS = 200
_SAMPLE_ROWS = 24
_LINES_A_ROW = 8  # a quoted cell may hold line breaks, but more means that a quote is open
_UNIT = re.compile(r"[(\[].*[)\]]|.*[/°%²].*|[mµμunk]?s|m?g|m?v|[µμu]t|k?hz|h?pa|deg|rad|units?|-")
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "average", "mean"}
_HEADINGS = (*names.LABELS, *names.GROUPS, *names.TIMES[:4], *names.FILES)


@dataclass(frozen=True)
class Grid:
    """A table whose shape is known, and whose rows can be read any number of times."""

    name: str
    text: str
    separator: str
    header: list[str] | None
    numeric: list[bool]  # for each column, whether it holds numbers
    decimal: str | None
    first_line: int

    def rows(self, notes: Notes) -> Iterator[tuple[int, Row]]:
        """Each row of data and its line number. A row with cells to spare comes back empty."""
        width = len(self.numeric)
        last = None
        firsts: set[str] = set()
        for line, row in _split(self.name, self.text, self.separator):
            if line < self.first_line:
                continue
            if last and _first_word(last[1]) in _TOTALS:
                firsts.add(_first_word(last[1]))
            if len(row) != width or row[0].startswith("#"):
                if not any(map(cells.is_number, row)) and _is_remark(row, width):
                    notes.skip(f"{self.name}, line {line}", "a remark, not data")
                    continue
                row = [""] * width if any(map(str.strip, row[width:])) else _fit(row, width)
            if self.header and row[0].strip() == self.header[0] and _tidy(row) == self.header:
                continue  # files that were joined repeat their header
            if last:
                yield last
            last = line, row
        if last and _first_word(last[1]) in _TOTALS - firsts:
            notes.skip(f"{self.name}, line {last[0]}", "a row of totals", warn=True)
        elif last:
            yield last


def read_text(file: File, settings: DataSettings, notes: Notes, limit: int) -> str:
    text, guess = decode_guessing(file.read(limit), file.path, settings.encoding)
    if guess:
        notes.warn(f"not UTF-8, so read as {guess}; data.encoding changes that.", file.path)
    return text


def read_grid(file: File, settings: DataSettings, notes: Notes) -> Grid:
    text = read_text(file, settings, notes, limits.FILE_BYTES)
    limits.check(file.path, text.count("\n"), limits.ROWS, "lines", "Use part of the data.")
    stated = re.match(r'\s*"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    if stated:
        text = "\n" * stated[0].count("\n") + text[stated.end() :]
    separator = stated[1] if stated else _find_separator(file.path, text, settings.decimal)
    head = list(islice(_split(file.path, text, separator), _HEAD_ROWS))
    if not head:
        raise DataError(f"{file.path} is empty.", "Export it again.")
    width = _usual_width(row for _, row in head[-2 * _SAMPLE_ROWS :])
    limits.check(file.path, width, limits.COLUMNS, "columns", "Keep only those that matter.")
    full = [row for _, row in head if len(row) == width]
    sample = full[max(len(full) // 2, len(full) - _SAMPLE_ROWS) :]
    numeric = [_holds_numbers(column) for column in zip(*sample, strict=True)]
    header, start = _find_header([row for _, row in head], numeric)
    if start == len(head):
        raise DataError(f"{file.path} has no rows of data.", "Export it again.")
    for line, row in head[:start]:
        if header is None and any(map(cells.is_number, row)):
            notes.skip(f"{file.path}, line {line}", "taken as a title, not data", warn=True)
    if header:
        width = max(width, len(_trim(header)))
        header = _fit(header, width)
    is_number = [holds is not False for holds in numeric] + [True] * (width - len(numeric))
    decimal = settings.decimal or _find_decimal(file.path, head[start:], separator, notes)
    return Grid(file.path, text, separator, header, is_number, decimal, head[start][0])


def _lines(name: str, text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        if end - start > limits.LINE_LETTERS:
            raise limits.LimitError(
                f"{name} has a line longer than the limit of {limits.LINE_LETTERS:,} characters.",
                f"Put one sample on a line, in at most {limits.COLUMNS:,} columns.",
            )
        yield text[start:end]
        start = end


def _split(name: str, text: str, separator: str) -> Iterator[tuple[int, Row]]:
    """Rows that are not empty, each with the number of its first line."""
    lines = _lines(name, text)
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num - line >= _LINES_A_ROW:
                raise csv.Error("a quote is never closed")
            if any(map(str.strip, row)) and not row[0].startswith("```"):
                yield line, row
            line = reader.line_num + 1
    except (csv.Error, ValueError, TypeError) as error:
        raise DataError(f"{name} is malformed at line {line}: {error}.", "Correct it.") from error


def _find_separator(name: str, text: str, decimal: str | None) -> str:
    head = [line for line in islice(_lines(name, text), 2 * _HEAD_ROWS) if line.strip(",;|\t \n")]
    sample = "".join(head[-_SAMPLE_ROWS:])
    fits, tables = {}, {}
    for separator in "\t;|, ":
        try:
            rows = (
                [row for _, row in _split(name, sample, separator)] if separator in sample else []
            )
        except DataError:
            continue
        width = _usual_width(rows)
        tables[separator] = [row for row in rows if len(row) == width and len(_trim(row)) > 1]
        fits[separator] = len(tables[separator]) / max(1, len(rows))
    # The rarer marks come first: commas and spaces also turn up inside cells.
    for separator in "\t;|":
        if fits.get(separator, 0) >= max(0.4, 0.6 * fits.get(",", 0)):
            return separator
    if fits.get(" ", 0) >= 0.4 and _number_share(tables[" "]) > _number_share(tables.get(",", [])):
        return " "
    # One column with decimal commas looks like two columns, but for its header.
    titled = len(head) > 1 and "," not in head[0] and len(head[0].split()) == 1
    paired = all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in head[1:])
    return ";" if paired and (titled or decimal == ",") else ","


def _number_share(rows: list[Row]) -> float:
    found = [cells.is_number(cell) for row in rows[-4:] for cell in row]
    return sum(found) / max(1, len(found))


def _usual_width(rows: Iterable[Row]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: counts[width] * min(width, 4), default=0)


def _holds_numbers(column: Iterable[str]) -> bool | None:
    """None where it holds nothing at all."""
    found = [cells.is_number(cell) for cell in column if not cells.is_missing(cell)]
    return 2 * sum(found) >= len(found) if found else None


def _find_header(head: list[Row], numeric: list[bool | None]) -> tuple[Row | None, int]:
    """The column names, if there are any, and the first row of data."""
    filled = sum(holds is not None for holds in numeric)
    columns = [column for column, holds in enumerate(numeric) if holds]

    def numbers(row: Row) -> int:
        return sum(column < len(row) and cells.is_number(row[column]) for column in columns)

    def is_wide(row: Row) -> bool:
        return 2 * len(_trim(row)) > filled

    if not columns:
        first = next((place for place, row in enumerate(head) if len(_trim(row)) >= filled), 0)
        for place in range(first, min(first + 4, len(head))):
            if _headings(head[place]):
                return _tidy(head[place]), place + 1
        return None, first
    data = (
        place for place, row in enumerate(head) if is_wide(row) and 2 * numbers(row) > len(columns)
    )
    start = next(data, len(head))
    # Export details such as `Rate,100` can pass for data, but a header below them gives them away.
    for place in range(start + 1, min(start + 8, len(head) - 1)):
        is_late_header = _headings(head[place]) and not numbers(head[place])
        if is_late_header and is_wide(head[place]) and head[place] not in head[:start]:
            return _tidy(head[place]), place + 1
    if start < len(head) - 1 and _is_numbered_header(head[start], head[start + 1 :]):
        return _tidy(head[start]), start + 1

    def is_data(row: Row) -> bool:
        absent = all(
            cells.is_missing(cell) for cell, holds in zip(row, numeric, strict=False) if holds
        )
        return len(row) == len(numeric) and (
            numbers(row) > 0 or (absent and any(row[c] for c in columns))
        )

    titles = [place for place in range(start) if is_wide(head[place]) and not is_data(head[place])]
    titles = [place for place in titles if len(_trim(head[place])) <= 2 * len(numeric)]
    while start and is_data(head[start - 1]):
        start -= 1
    if not titles:
        return None, start
    best = max(titles, key=lambda place: (*_header_merit(head[place], filled), place))
    return _tidy([head[best][0].lstrip("#% "), *head[best][1:]]), start


def _headings(row: Row) -> int:
    return sum(names.rank(cell, _HEADINGS) is not None for cell in row)


def _header_merit(row: Row, filled: int) -> tuple[bool, int, int]:
    """Tells column names from a title above them and from units below."""
    distinct = {cell.strip().lower() for cell in row} - {""}
    named = sum(not _UNIT.fullmatch(cell) for cell in distinct)
    return len(distinct) >= filled - 1, _headings(row), named


def _is_numbered_header(row: Row, below: list[Row]) -> bool:
    """Whether a row of numbers is a header, as `0,1,2,label` from pandas is."""
    words = {cell for other in below for cell in other[:1] + other[-1:]}
    if _headings([cell for cell in row[:1] + row[-1:] if cell not in words]):
        return True
    counted = [cell.strip() for cell in row if cell.strip()]
    has_fractions = any("." in cell or "," in cell for cell in below[0])
    is_count = counted == [str(number) for number in range(len(counted))]
    return is_count and (len(counted) >= 8 or (has_fractions and len(counted) > 1))


def _find_decimal(
    name: str, head: list[tuple[int, Row]], separator: str, notes: Notes
) -> str | None:
    marked = (cell for _, row in head for cell in row if "," in cell or "." in cell)
    sample = list(islice(marked, 200))
    if mark := cells.decimal_mark(sample):
        return mark
    doubtful = next((cell for cell in sample if cells.is_ambiguous(cell, ",")), None)
    mark = "." if separator == "," else None
    if doubtful:
        meaning = "separate thousands" if mark else "be decimal"
        notes.warn(f"commas as in 1,234 are taken to {meaning}; data.decimal changes that.", name)
    return mark


def _is_remark(row: Row, width: int) -> bool:
    is_comment = row[0].startswith(("#", "//")) and not cells.is_missing(row[0])
    return is_comment or (len(_trim(row)) == 1 < width and not cells.is_missing(row[0]))


def _first_word(row: Row) -> str:
    first = row[0] or next(filter(None, row), "")
    return names.fold(first) if first[:1].isalpha() else ""


def _trim(row: Row) -> Row:
    end = len(row)
    while end and not row[end - 1].strip():
        end -= 1
    return row[:end]


def _fit(row: Row, width: int) -> Row:
    return row[:width] + [""] * (width - len(row))


def _tidy(row: Row) -> Row:
    return [names.tidy(cell) for cell in row]
