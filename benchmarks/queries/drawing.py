"""Draws queries as applications write them, over any tables that are described to it."""

import random
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from psycopg import sql

from scripts.harness.session import Session

WORD = re.compile(r"[A-Za-z]{3,}")
SAMPLED_VALUES = 3000
# How a search box becomes a condition, with how often. {c} is the column, and {p} the pattern.
FORMS = {
    ("{c} ILIKE {p}", "%{}%"): 8,
    ("{c} LIKE {p}", "%{}%"): 4,
    ("upper({c}::text) LIKE upper({p})", "%{}%"): 3,
    ("lower({c}) LIKE lower({p})", "%{}%"): 2,
    ("{c} LIKE {p}", "{}%"): 2,
    ("{c} ILIKE {p}", "{}%"): 1,
    ("{c} ~* {p}", "{}"): 1,
}
PAGE_SIZES = (1, 5, 10, 20, 20, 25, 50, 100)


@dataclass(frozen=True)
class Table:
    name: str
    key: str
    searched: Sequence[str] = ()
    sorted_by: Sequence[str] = ()
    filtered_by: Sequence[str] = ()


@dataclass(frozen=True)
class Reference:
    """A foreign key, which points at the other table's key."""

    table: Table
    column: str
    other: Table


@dataclass
class _Source:
    """What follows FROM, as it grows. The first table is called t0, the next t1, and so on."""

    tables: list[Table]
    text: str
    conditions: list[str] = field(default_factory=list)
    has_many_partners: bool = False


class Drawer:
    def __init__(self, session: Session, references: Sequence[Reference], seed: int) -> None:
        self._session, self._references, self._draw = session, references, random.Random(seed)
        self._samples: dict[tuple[str, str], list[str]] = {}

    @cached_property
    def _tables(self) -> list[Table]:
        ends = (end for link in self._references for end in (link.table, link.other))
        return list({table.name: table for table in ends}.values())

    def query(self) -> str:
        while True:
            first = self._draw.choice([table for table in self._tables if table.sorted_by])
            source = _Source([first], f"{first.name} t0")
            for _ in range(self._draw.choice((0, 0, 0, 1, 1, 2))):
                self._join(source)
            searched = [place for place, table in enumerate(source.tables) if table.searched]
            if searched:
                break
        for _ in range(self._draw.choice((1, 1, 1, 2))):
            place = self._draw.choice(searched)
            source.conditions.append(self._search(source.tables[place], f"t{place}"))
        if self._draw.random() < 0.35:
            self._filter(source)
        if self._draw.random() < 0.12:
            self._test_partners(source)
        return self._finish(source)

    def _values(self, table: Table, column: str) -> list[str]:
        if (table.name, column) not in self._samples:
            rows = self._session.rows(
                f"SELECT {column}::text FROM {table.name} t WHERE {column} IS NOT NULL"
                f" ORDER BY hashtext(t::text) LIMIT {SAMPLED_VALUES}"
            )
            self._samples[table.name, column] = [value for (value,) in rows]
        return self._samples[table.name, column]

    def _word(self, table: Table, column: str, is_prefix: bool) -> str:
        """Mostly a word of a random row, which is often common; else a rare one, or a typo."""
        values, kind = self._values(table, column), self._draw.random()
        value = self._draw.choice(values)
        if is_prefix:
            return re.sub(r"([%_\\])", r"\\\1", value[: self._draw.randint(3, 10)])
        words: list[str] = WORD.findall(value) or ["none"]
        if kind < 0.55:
            return self._draw.choice(words)
        return max(words, key=len) + ("" if kind < 0.92 else "qz")

    def _search(self, table: Table, alias: str) -> str:
        ((form, wildcards),) = self._draw.choices(list(FORMS), list(FORMS.values()))
        columns = [self._draw.choice(table.searched)]
        word = self._word(table, columns[0], is_prefix=wildcards == "{}%")
        pattern = sql.quote(wildcards.format(word))
        if self._draw.random() < 0.08:
            # The planner knows it no more than it knows the argument of an SQL function.
            pattern = f"(SELECT {pattern})"
        if self._draw.random() < 0.2:
            columns = list(table.searched)
        return f"({' OR '.join(form.format(c=f'{alias}.{name}', p=pattern) for name in columns)})"

    def _partner(self, source: _Source, alias: str) -> tuple[Table, str, bool]:
        """A table that joins one of the source's, the condition, and whether it has many rows."""
        place = self._draw.randrange(len(source.tables))
        table, partners = source.tables[place], []
        for link in self._references:
            if link.table == table:
                condition = f"{alias}.{link.other.key} = t{place}.{link.column}"
                partners.append((link.other, condition, False))
            if link.other == table:
                partners.append((link.table, f"{alias}.{link.column} = t{place}.{table.key}", True))
        return self._draw.choice(partners)

    def _join(self, source: _Source) -> None:
        alias = f"t{len(source.tables)}"
        other, condition, has_many = self._partner(source, alias)
        # Two such joins multiply their rows, which no page is meant to.
        if not (has_many and (source.has_many_partners or len(source.tables) > 1)):
            kind = self._draw.choice(("JOIN", "JOIN", "JOIN", "LEFT JOIN"))
            source.text += f" {kind} {other.name} {alias} ON {condition}"
            source.tables.append(other)
            source.has_many_partners |= has_many

    def _filter(self, source: _Source) -> None:
        place = self._draw.randrange(len(source.tables))
        table = source.tables[place]
        tests = [(name, "=") for name in table.filtered_by]
        tests += [(name, self._draw.choice("<>")) for name in table.sorted_by]
        if tests:
            column, operator = self._draw.choice(tests)
            value = sql.quote(self._draw.choice(self._values(table, column)))
            source.conditions.append(f"t{place}.{column} {operator} {value}")

    def _test_partners(self, source: _Source) -> None:
        other, condition, _ = self._partner(source, "x")
        if other.searched:
            condition += f" AND {self._search(other, 'x')}"
        test = self._draw.choice(("EXISTS", "EXISTS", "NOT EXISTS"))
        source.conditions.append(f"{test} (SELECT FROM {other.name} x WHERE {condition})")

    def _finish(self, source: _Source) -> str:
        draw, first = self._draw, source.tables[0]
        rest = f"FROM {source.text} WHERE {' AND '.join(source.conditions)}"
        column, key = f"t0.{draw.choice(first.sorted_by)}", f"t0.{first.key}"
        order = f"ORDER BY {column}{draw.choice(('', ' DESC'))}"
        size = draw.choice(PAGE_SIZES)
        page = f"{order} LIMIT {size}"
        endings = {
            f"SELECT t0.* {rest} {page}": 30,
            f"SELECT t0.* {rest} {order}, {key} LIMIT {size}": 10,
            f"SELECT t0.* {rest} {page} OFFSET {size * draw.randint(1, 10)}": 8,
            f"SELECT {key} {rest} {order} FETCH FIRST {size} ROWS WITH TIES": 2,
            f"SELECT t0.* {rest} LIMIT {size}": 8,
            f"SELECT DISTINCT {column} AS shown, {key} {rest} {page}": 6,
            f"SELECT {column}, count(*) {rest} GROUP BY 1 {page}": 4,
            f"SELECT {key}, count(*) OVER () {rest} {page}": 2,
            f"SELECT EXISTS (SELECT {rest})": 6,
            f"SELECT {draw.choice(('min', 'max'))}({column}) {rest}": 6,
            f"SELECT count(*) {rest}": 14,
            f"SELECT {key} {rest}": 4,
        }
        return draw.choices(list(endings), list(endings.values()))[0]
