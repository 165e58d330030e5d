"""The values in a user's file: its lines, or one column of a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from scripts.cli import Failure, printable
from scripts.table import Row, Table, plain
from scripts.textfile import read_lines

WHOLE_LINES = "0"
TABLE_SUFFIXES = {".csv", ".tsv", ".tab"}
LONGEST_NAME_SHOWN = 40


@dataclass(frozen=True)
class Reading:
    values: list[str]
    report: str  # What was read, as a sentence.


def read_values(path: Path, encoding: str | None = None, column: str | None = None) -> Reading:
    """`column` is a name in any letter case, or a number from 1. Blank values are left out."""
    lines = read_lines(path, encoding)
    if not any(line.strip() for line in lines):
        raise Failure(f"{path} holds no values; it should have one on each line")
    if column is not None and column.strip() == WHOLE_LINES:
        return _whole_lines(path, lines)
    tables = [table for table in Table.readings(lines) if not table.is_empty]
    if column is None:
        if table := _apparent_table(path, tables):
            raise Failure(f"{path} looks like a table. {_choices(table)}")
        return _whole_lines(path, lines)
    try:
        return _column(path, tables, column.strip())
    except Failure as failure:
        raise Failure(f"{path}: {failure}") from failure


def _whole_lines(path: Path, lines: Sequence[str]) -> Reading:
    values = [line for line in lines if line.strip()]
    return Reading(values, f"Read {_count(len(values), 'line')} of {path}, one value from each.")


def _likeliest(tables: Sequence[Table]) -> Table:
    """The first, unless its delimiters seem to lie inside the values of a single column."""
    first = tables[0]
    is_one_column = first.width > 1 and first.has_title and (first.is_prose or not first.is_regular)
    return tables[-1] if is_one_column else first


def _apparent_table(path: Path, tables: Sequence[Table]) -> Table | None:
    if not tables:
        return None
    first = tables[0]
    is_named_so = not TABLE_SUFFIXES.isdisjoint(suffix.lower() for suffix in path.suffixes)
    if first.width > 1 and first.is_prose:
        # Names have one comma, and seldom all have more.
        return first if is_named_so and first.width > 2 and first.is_regular else None
    return _likeliest(tables) if is_named_so or (first.width > 1 and first.is_regular) else None


def _choices(table: Table) -> str:
    first = table.first_full_row
    names = (printable(plain(cell))[:LONGEST_NAME_SHOWN] for cell in first.cells)
    listed = "".join(f"\n{place:>4}  {name}" for place, name in enumerate(names, 1))
    return (
        f"Line {first.line} has these columns:{listed}\nChoose one with COLUMN=, by name or by"
        f" number, or give COLUMN={WHOLE_LINES} to take whole lines."
    )


def _column(path: Path, tables: Sequence[Table], column: str) -> Reading:
    if not tables:
        raise Failure("all of its cells are empty")
    table, header, place = _find(tables, column)
    start = header.line + 1 if header else table.first_full_row.line
    width = max(table.width, len(header.cells)) if header else table.width
    # Files that were joined repeat their header.
    names = [plain(cell) for cell in header.cells] if header and width > 1 else None
    every_row = table.rows()
    rows = [r for r in every_row if r.line >= start and [plain(c) for c in r.cells] != names]
    if wide := next((row for row in rows if row.extent > width), None):
        raise Failure(
            f"line {wide.line} has {wide.extent} cells and the table has {width} columns. A cell"
            " that holds the delimiter must be in double quotes"
        )
    values = [row.cell(place) for row in rows if row.cell(place).strip()]
    source = f"column {place + 1}"
    if header:
        source += f', "{printable(plain(header.cell(place)))}" in line {header.line},'
    if not values:
        raise Failure(f"{source} holds no values")
    report = f"Read {_count(len(values), 'row')} from {source} of {path}."
    if not header:
        report += " It has no header."
    if above := sum(row.line < (header.line if header else start) for row in every_row):
        report += f" Took {_count(above, 'row')} at the top for a title."
    if empty := len(rows) - len(values):
        report += f" Left out {_count(empty, 'row')} in which that column is empty."
    return Reading(values, report)


def _find(tables: Sequence[Table], column: str) -> tuple[Table, Row | None, int]:
    """The way to read the file that has this column, its header if any, and its place from 0."""
    likeliest = _likeliest(tables)
    if column.isdecimal() and 1 <= int(column) <= len(likeliest.first_full_row.cells):
        header = likeliest.first_full_row if likeliest.has_header else None
        return likeliest, header, int(column) - 1
    for table in tables:
        if header := table.header_with(column):
            if len(header.cells) < table.first_full_row.extent and table.is_regular:
                raise Failure(
                    f"line {header.line} has fewer names than the rows have cells, so it is not"
                    " clear which is which; give COLUMN= a number"
                )
            return table, header, _place(header, plain(column))
    raise Failure(f'there is no column "{printable(column)}". {_choices(likeliest)}')


def _place(header: Row, name: str) -> int:
    names = dict(enumerate(map(plain, header.cells)))
    alike = [place for place, own in names.items() if own.casefold() == name.casefold()]
    places = [place for place in alike if names[place] == name] or alike
    if len(places) > 1:
        numbers = " and ".join(str(place + 1) for place in places)
        raise Failure(f'columns {numbers} are named "{printable(name)}"; give COLUMN= a number')
    return places[0]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
