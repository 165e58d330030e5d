"""The values in a user's file: its lines, or one column of a table."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low

from scripts.cli import Failure, printable
from scripts.table import JUDGED_LINES, Row, is_spaced, likely_dialects, usual_width
from scripts.textfile import read_lines

WHOLE_LINES = "0"
TABLE_SUFFIXES = {".csv", ".tsv", ".tab"}
# The header is among so many of the first rows.
HEADER_ROWS = 20
# A file with another suffix is taken for a table if this share of its rows have the same width.
REGULAR_SHARE = 0.7
LONGEST_NAME_SHOWN = 40
NUMBER = re.compile(r"\s*[-+]?[.,]?\d[\d.,:/ -]*")


@dataclass(frozen=True)
class Reading:
    values: list[str]
    report: str  # What was read and what was left out, in sentences.


@dataclass(frozen=True)
class Column:
    rows: list[Row]  # All those of its table.
    header: Row | None
    place: int  # From 0.


def read_values(path: Path, encoding: str | None = None, column: str | None = None) -> Reading:
    """`column` is a name in any letter case, or a number from 1. Blank values are left out."""
    lines = read_lines(path, encoding)
    filled = [line for line in lines if line.strip()]
    if not filled:
        raise Failure(f"{path} holds no values; it should have one on each line")
    if column is None and _is_table(path, lines):
        raise Failure(f"{path} looks like a table. {_choices(lines)}")
    if column is None or column.strip() == WHOLE_LINES:
        return Reading(
            filled, f"Read {_count(len(filled), 'line')} of {path}, one value from each."
        )
    try:
        found = _by_number(lines, column) or _by_name(lines, column)
        return _read(path, found)
    except Failure as failure:
        raise Failure(f"{path}: {failure}") from failure


def _first_rows(lines: Sequence[str]) -> list[Row]:
    return list(likely_dialects(lines)[0].rows(lines[:JUDGED_LINES]))


def _first_full_row(rows: Sequence[Row]) -> Row:
    """The header, or the first row of data. A title above it fills fewer cells."""
    if not rows:
        raise Failure("all cells of the table are empty")
    usual = median_low(row.extent for row in rows[1:HEADER_ROWS] or rows)
    return next(row for row in rows if row.extent >= usual)


def _is_table(path: Path, lines: Sequence[str]) -> bool:
    rows = _first_rows(lines)
    if is_spaced(rows) and not _has_header(rows):
        return False
    width = usual_width(rows)
    fitting = sum(len(row.cells) == width for row in rows)
    is_regular = width > 1 and fitting >= max(2, REGULAR_SHARE * len(rows))
    return is_regular or not TABLE_SUFFIXES.isdisjoint(map(str.lower, path.suffixes))


def _has_header(rows: Sequence[Row]) -> bool:
    """Whether the first full row has a word above a column of numbers."""
    first = _first_full_row(rows)
    below = [row for row in rows[:JUDGED_LINES] if row.line > first.line]
    for place, name in enumerate(first.cells):
        numbers = sum(bool(NUMBER.fullmatch(row.cell(place))) for row in below)
        if 2 * numbers > len(below) and name.strip() and not NUMBER.fullmatch(name):
            return True
    return False


def _choices(lines: Sequence[str]) -> str:
    first = _first_full_row(_first_rows(lines))
    names = (printable(_plain(cell))[:LONGEST_NAME_SHOWN] for cell in first.cells)
    listed = "".join(f"\n{place:>4}  {name}" for place, name in enumerate(names, 1))
    return (
        f"Line {first.line} has these columns:{listed}\nChoose one with COLUMN=, by name or by"
        f" number, or give COLUMN={WHOLE_LINES} to take whole lines."
    )


def _by_number(lines: Sequence[str], column: str) -> Column | None:
    if not column.strip().isdecimal() or not 1 <= int(column) <= usual_width(_first_rows(lines)):
        return None
    rows = list(likely_dialects(lines)[0].rows(lines, strict=True))
    return Column(rows, _first_full_row(rows) if _has_header(rows) else None, int(column) - 1)


def _by_name(lines: Sequence[str], column: str) -> Column:
    name, found = _plain(column), []
    for dialect in likely_dialects(lines):
        top = list(dialect.rows(lines[:JUDGED_LINES]))[:HEADER_ROWS]
        for row in top:
            if name.casefold() in (_plain(cell).casefold() for cell in row.cells):
                # A title may have the same name, but it has fewer cells than the rows below it.
                is_narrow = any(
                    other.extent > len(row.cells) for other in top if other.line > row.line
                )
                found.append((is_narrow, dialect, row))
    if not found:
        raise Failure(f'there is no column "{printable(name)}". {_choices(lines)}')
    _, dialect, header = min(found, key=lambda candidate: candidate[0])
    return Column(list(dialect.rows(lines, strict=True)), header, _place(header, name))


def _place(header: Row, name: str) -> int:
    names = [_plain(cell) for cell in header.cells]
    alike = [place for place, other in enumerate(names) if other.casefold() == name.casefold()]
    places = [place for place in alike if names[place] == name] or alike
    if len(places) > 1:
        numbers = " and ".join(str(place + 1) for place in places)
        raise Failure(f'columns {numbers} are named "{printable(name)}"; give COLUMN= a number')
    return places[0]


def _read(path: Path, column: Column) -> Reading:
    header, place, rows = column.header, column.place, column.rows
    source, notes, width = f"column {place + 1}", [], usual_width(rows)
    if header:
        source += f', "{printable(_plain(header.cell(place)))}" in line {header.line},'
        width = len(header.cells)
        if above := sum(row.line < header.line for row in rows):
            notes.append(f"Left out {_count(above, 'row')} above that header.")
        below = [row for row in rows if row.line > header.line]
        # Files that were joined repeat their header.
        rows = [row for row in below if width == 1 or row.cells != header.cells]
        if len(rows) < len(below):
            notes.append(f"Left out {_count(len(below) - len(rows), 'row')} like the header.")
    else:
        notes.append("No header was seen, so the first row counts; give COLUMN= a name to skip it.")
    if wide := next((row for row in rows if row.extent > width), None):
        raise Failure(
            f"line {wide.line} has {wide.extent} cells and the table has {_count(width, 'column')}."
            " A cell that holds the delimiter must be in double quotes"
        )
    values = [row.cell(place) for row in rows if row.cell(place).strip()]
    if not values:
        raise Failure(f"{source} holds no values")
    if empty := len(rows) - len(values):
        notes.append(f"Left out {_count(empty, 'row')} in which that column is empty.")
    report = f"Read {_count(len(values), 'row')} from {source} of {path}."
    return Reading(values, " ".join([report, *notes]))


def _plain(name: str) -> str:
    """A column's name without the differences that a user does not see."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
