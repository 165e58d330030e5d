"""Finding the cells and the header of a table that was saved as CSV or TSV."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median_low

from scripts.cli import Failure

# Of two that fit equally well, the earlier is taken: a comma is the likeliest inside a cell.
DELIMITERS = "\t;|,"
# Unicode sets this character aside, so no text is divided by it.
NO_DELIMITER = "\uffff"
# Excel reads and some programs write this line before the table.
DELIMITER_LINE = re.compile(r'"?sep=(.)"?[;,\t]*', re.IGNORECASE)
# The layout is judged by so many lines, and the header is among so many of the first rows.
JUDGED_LINES = 2000
HEADER_ROWS = 20
# A table is regular if this share of its rows have the same width.
REGULAR_SHARE = 0.9
NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,:/ -]*")

# The module's default is 128 kB, and the extension takes far longer values.
csv.field_size_limit(2**31 - 1)


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def extent(self) -> int:
        """The cells up to the last that is not empty."""
        return max((place for place, cell in enumerate(self.cells, 1) if cell.strip()), default=0)

    @property
    def names_groups(self) -> bool:
        """Whether it has a few words and many gaps, as a row of merged cells has."""
        filled = [cell for cell in self.cells if cell.strip()]
        return 2 * len(filled) < self.extent and not any(map(is_number, filled))

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


def plain(name: str) -> str:
    """A column's name without the differences that a user does not see."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell.strip()) is not None


class Table:
    """A file's lines, as divided by one delimiter. With none, each row has a single cell."""

    def __init__(self, lines: Sequence[str], delimiter: str | None) -> None:
        self._lines, self._delimiter = lines, delimiter
        self._first_rows = list(self._parse(lines[:JUDGED_LINES], strict=False))

    @classmethod
    def readings(cls, lines: Sequence[str]) -> list["Table"]:
        """The ways to divide the lines, the likeliest first. The last has one column."""
        if stated := DELIMITER_LINE.fullmatch(lines[0]):
            return [cls(["", *lines[1:]], stated[1])]
        divided = [cls(lines, delimiter) for delimiter in DELIMITERS]
        likely = [table for table in divided if table.width > 1]
        return [*sorted(likely, key=cls._faults), cls(lines, None)]

    @property
    def is_empty(self) -> bool:
        return not self._first_rows

    @property
    def width(self) -> int:
        """The number of cells that most rows have. A title is narrower, so it loses a tie."""
        counts = Counter(len(row.cells) for row in self._first_rows)
        return max(counts, key=lambda width: (counts[width], width), default=0)

    @property
    def is_regular(self) -> bool:
        """Whether there are several rows from the first full one on, nearly all of one width."""
        width, rows = self.width, self._body()
        fitting = sum(len(row.cells) == width for row in rows)
        has_footer = len(rows[-1].cells) < width
        return fitting >= max(2 + has_footer, REGULAR_SHARE * (len(rows) - has_footer))

    @property
    def first_full_row(self) -> Row:
        """The header, or the first row of data. A title above it fills fewer cells."""
        top = self._first_rows[:HEADER_ROWS]
        usual = median_low(row.extent for row in top[1:] or top)
        wide = [row for row in top if row.extent >= usual]
        return wide[1] if len(wide) > 1 and wide[0].names_groups else wide[0]

    @property
    def has_title(self) -> bool:
        return self.first_full_row is not self._first_rows[0]

    @property
    def has_header(self) -> bool:
        """False if the first full row has a number wherever the rows below it have."""
        first, *below = self._body()
        numbered = self._columns_of_numbers(below)
        return not (numbered and all(is_number(first.cell(place)) for place in numbered))

    @property
    def is_prose(self) -> bool:
        """Whether its delimiters are punctuation, as in `Smith, John`, and not between cells."""
        rows = self._body()
        later = [cell for row in rows for cell in row.cells[1:]]
        is_spaced = 2 * sum(cell.startswith(" ") for cell in later) > len(later)
        is_labelled = self.has_header and bool(self._columns_of_numbers(rows[1:]))
        return self._delimiter != "\t" and is_spaced and not is_labelled

    def header_with(self, name: str) -> Row | None:
        """The header that has this name. A title with commas may have been taken for it."""
        wanted, least = plain(name).casefold(), min(self.width, 2)
        near = [row for row in self._first_rows[:HEADER_ROWS] if row.extent >= least]
        worded = [row for row in near if not any(map(is_number, row.cells))]
        for row in [self.first_full_row, *worded]:
            if wanted in (plain(cell).casefold() for cell in row.cells):
                return row
        return None

    def rows(self) -> list[Row]:
        """All rows that are not empty."""
        if self._delimiter != "\t":
            return list(self._parse(self._lines, strict=True))
        # Many programs write TSV with no quoting, so that a quote is a character like any other.
        split = (Row(number, line.split("\t")) for number, line in enumerate(self._lines, 1))
        unquoted = [row for row in split if row.extent]
        try:
            quoted = list(self._parse(self._lines, strict=True))
        except Failure:
            return unquoted
        # A cell with a true line break would leave a line that is narrower than the others.
        widths = {len(row.cells) for row in unquoted if row.line >= self.first_full_row.line}
        return unquoted if len(quoted) < len(unquoted) and len(widths) == 1 else quoted

    def _faults(self) -> tuple[int, bool, int]:
        """A wrong delimiter leaves the quotes in the cells, and rows of other widths."""
        quotes = sum(cell.count('"') for row in self._first_rows for cell in row.cells)
        # The last row may be a footer.
        width, top = self.width, self._first_rows[:-1][:HEADER_ROWS]
        return quotes, not self.is_regular, sum(len(row.cells) != width for row in top)

    def _is_spaced(self) -> bool:
        """Whether it was typed with a space after each delimiter, as in `id, name`."""
        later = self.first_full_row.cells[1:]
        return bool(later) and all(cell.startswith(" ") for cell in later)

    def _body(self) -> list[Row]:
        start = self.first_full_row.line
        return [row for row in self._first_rows if row.line >= start]

    def _columns_of_numbers(self, rows: Sequence[Row]) -> list[int]:
        def holds_numbers(place: int) -> bool:
            filled = [row.cell(place) for row in rows if row.cell(place).strip()]
            return bool(filled) and all(map(is_number, filled))

        return list(filter(holds_numbers, range(self.width)))

    def _parse(self, lines: Sequence[str], *, strict: bool) -> Iterator[Row]:
        reader = csv.reader(
            (line + "\n" for line in lines),
            delimiter=self._delimiter or NO_DELIMITER,
            strict=strict,
            skipinitialspace=strict and self._is_spaced(),
        )
        line = 1
        try:
            for cells in reader:
                if (row := Row(line, cells)).extent:
                    yield row
                line = reader.line_num + 1
        except csv.Error as error:
            raise Failure(
                f"line {line}: a cell starts with a quote and does not end with one. Mend it, or"
                " give COLUMN=0 to take whole lines"
            ) from error
