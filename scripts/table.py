"""Dividing the lines of a CSV or TSV file into cells."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from scripts.cli import Failure

# The delimiter is judged by so many lines.
JUDGED_LINES = 2000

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

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    has_quoting: bool = True

    def rows(self, lines: Sequence[str], *, strict: bool = False) -> Iterator[Row]:
        """Those that are not empty. If `strict`, a quote that is not closed is an error."""
        reader = csv.reader(
            (line + "\n" for line in lines),
            delimiter=self.delimiter,
            quoting=csv.QUOTE_MINIMAL if self.has_quoting else csv.QUOTE_NONE,
            strict=strict,
            skipinitialspace=strict,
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


# Of two that fit equally well, the earlier is taken: a comma is the likeliest inside a cell. Many
# programs write TSV with no quoting.
DIALECTS = [Dialect("\t"), Dialect("\t", has_quoting=False), *map(Dialect, ";|,")]
# Unicode sets this character aside, so no text is divided by it.
ONE_COLUMN = Dialect("\uffff")


def usual_width(rows: Sequence[Row]) -> int:
    """The number of cells that most rows have. A title is narrower, so it loses a tie."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def is_spaced(rows: Sequence[Row]) -> bool:
    """Whether most delimiters are followed by a space, as the comma in `Smith, John` is."""
    later = [cell for row in rows for cell in row.cells[1:]]
    return 2 * sum(cell.startswith(" ") for cell in later) > len(later)


def _is_well_quoted(dialect: Dialect, lines: Sequence[str]) -> bool:
    try:
        return bool(list(dialect.rows(lines, strict=True)))
    except Failure:
        return False


def likely_dialects(lines: Sequence[str]) -> list[Dialect]:
    """Those that divide most rows alike, the likeliest first. The last divides none."""
    faults = {}
    for dialect in DIALECTS:
        rows = list(dialect.rows(lines[:JUDGED_LINES]))
        width = usual_width(rows)
        if width < 2 or (is_spaced(rows) and len(rows[0].cells) == 1):
            continue
        # A wrong dialect leaves rows of other widths, and the quotes in the cells. The last row may
        # be a footer.
        misfit = sum(-1 if len(row.cells) == width else 1 for row in rows[:-1])
        quotes = sum(cell.count('"') for row in rows for cell in row.cells)
        faults[dialect] = (misfit, not _is_well_quoted(dialect, lines), quotes)
    return [*sorted(faults, key=faults.__getitem__), ONE_COLUMN]
