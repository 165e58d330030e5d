"""What statements need to know of the tables in schema.sql, and the rows that those start with."""

from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from scripts.differential import patterns, words

Row = tuple[object, ...]

# The role that row security applies to.
VISITOR = "visitor"
# The role that may read the views, but only some columns of the tables.
GUEST = "guest"
SEARCHES = 24
RANKS = 40


@dataclass(frozen=True)
class Table:
    name: str
    rows: int
    # The column that is shown, sorted and changed. It is never citext, whose equal values differ.
    text: str
    other_text: str
    # The column that holds an id of the table before this one in CHAIN.
    reference: str | None = None


AUTHOR = Table("author", 200, "name", "email")
BOOK = Table("book", 2000, "title", "blurb", "author_id")
REVIEW = Table("review", 2500, "body", "signature", "book_id")
# Each row has at most one partner in the table before, so joins along the chain stay small.
CHAIN = [AUTHOR, BOOK, REVIEW]


def initial_rows(random: Random, table: Table) -> Iterator[Row]:
    for key in range(1, table.rows + 1):
        rank = None if random.random() < 0.05 else random.randrange(RANKS)
        (label,) = random.choices(["new", "old", "secret", None], [70, 15, 12, 3])
        text = words.stored_text(random, 5)
        if key > 0.9 * table.rows and random.random() < 0.7:
            text = f"{text or ''} {words.LATE}"
        other_text = words.stored_text(random, 40 if random.random() < 0.03 else 8)
        if other_text and table is BOOK and random.random() < 0.003:
            # A value this long is compressed, and if it is still long it is stored apart.
            filler = random.choice(["lorem ipsum " * 200, random.randbytes(1500).hex()])
            other_text = f"{filler} {other_text}"
        row: Row = (key, rank, label, text, other_text)
        if table.reference:
            row += (_reference(random, CHAIN[CHAIN.index(table) - 1]),)
        yield row


def _reference(random: Random, parent: Table) -> int | None:
    """A few ids are referred to often and some never. Some references find no row."""
    if random.random() < 0.04:
        return None
    return 1 + int(1.05 * parent.rows * random.random() ** 2)


def search_rows(random: Random) -> Iterator[Row]:
    for key in range(1, SEARCHES):
        yield key, words.sought_word(random), patterns.like(random), patterns.regex(random)
    yield SEARCHES, None, None, None
