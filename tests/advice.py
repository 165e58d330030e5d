"""A table to search, and ways to read and follow the advice on it."""

from typing import NamedTuple

ROWS = 3000
COLUMNS = """
    id, md5(id::text)::varchar(40) AS name, md5('n' || id) AS note,
    jsonb_build_object('title', md5('t' || id)) AS doc"""


class Advice(NamedTuple):
    relation: str
    col: str | None
    reason: str
    statement: str | None


def create(db, table: str = "t") -> None:
    db.execute(f"CREATE TABLE {table} AS SELECT {COLUMNS} FROM generate_series(1, {ROWS}) id")
    db.execute(f"ANALYZE {table}")


def search(db, condition: str, source: str = "t") -> None:
    """Has it planned twice, for once is too seldom."""
    for _ in range(2):
        db.execute(f"EXPLAIN SELECT FROM {source} WHERE {condition}")


def search_page(db, condition: str, source: str = "t") -> None:
    """The same for a query whose plan turns on the number of matches."""
    search(db, f"({condition}) ORDER BY id LIMIT 10", source)


def advice(db) -> list[Advice]:
    query = "SELECT relation::text, col, reason, statement FROM suggest_like_stats()"
    return [Advice(*row) for row in db.rows(query)]


def statements(db, word: str = "") -> list[str]:
    return [row.statement for row in advice(db) if row.statement and word in row.statement]


def reasons(db) -> str:
    return " ".join(row.reason for row in advice(db))


def follow(db) -> None:
    """Runs every statement. That must leave none."""
    for statement in statements(db):
        db.execute(statement)
    assert statements(db) == []


def uses_index(db, condition: str, source: str = "t") -> bool:
    with db.transaction():
        db.execute("SET LOCAL enable_seqscan = off")
        plan = str(db.explain(f"SELECT * FROM {source} WHERE {condition}"))
    return "Index Cond" in plan and "Seq Scan" not in plan


def summaries(db) -> set[tuple[str, str]]:
    return set(db.rows("SELECT relation::text, col FROM like_stats"))
