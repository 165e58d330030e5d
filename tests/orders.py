"""A table in which a pattern goes together with other columns, and ways to compare estimates."""

from support import build, q_error

ROWS = 6000
# One row in twenty is a zebra's. All of those are of a few tenants, closed, late and dear.
COLUMNS = """
    id, left(md5(id::text), 6) || CASE WHEN zebra THEN ' zebra ' ELSE ' ' END || id AS name,
    CASE WHEN zebra THEN 'striped ' ELSE 'plain ' END || right(md5(id::text), 5) AS note,
    CASE WHEN zebra THEN id / 20 % 3 + 700 ELSE id * 7 % 1000 END AS tenant_id,
    CASE WHEN zebra OR id % 20 = 1 THEN 'closed' ELSE 'open' END AS state,
    timestamptz '2020-01-01 00:00Z' + id * interval '1 minute' AS created,
    CASE WHEN zebra THEN 900 + id % 97 ELSE id % 1000 END::numeric AS price,
    zebra AS is_flagged, CASE WHEN zebra THEN id END AS parent"""
ZEBRA = "name LIKE '%zebra%'"
CLOSED = f"{ZEBRA} AND state = 'closed'"


def rows_sql(first: int = 1, last: int = ROWS) -> str:
    return f"""
        SELECT {COLUMNS} FROM generate_series({first}, {last}) id,
        LATERAL (SELECT id % 20 = 0) z (zebra)"""


def create(db, table: str = "t", last: int = ROWS) -> None:
    db.execute(f"CREATE TABLE {table} AS {rows_sql(last=last)}")
    db.execute(f"ANALYZE {table}")


def profiled(db, table: str = "t", last: int = ROWS) -> None:
    create(db, table, last)
    build(db, table)


def planned(db, condition: str = CLOSED, table: str = "t") -> int:
    return db.estimate(f"SELECT FROM {table} WHERE {condition}")


def apart(db, condition: str = CLOSED, table: str = "t") -> int:
    """The estimate with summaries and no profile."""
    db.set("like_stats.profiles", "off")
    estimate = planned(db, condition, table)
    db.set("like_stats.profiles", "on")
    return estimate


def count(db, condition: str = CLOSED, table: str = "t") -> int:
    return db.value(f"SELECT count(*) FROM {table} WHERE {condition}")


def is_together(db, condition: str = CLOSED, table: str = "t") -> bool:
    """Whether the estimate is about right, for a condition that is far off without a profile."""
    truth = count(db, condition, table)
    without = q_error(apart(db, condition, table), truth)
    assert without > 1.5, f"{condition} is estimated well without a profile"
    return q_error(planned(db, condition, table), truth) < 1.2


def is_apart(db, condition: str = CLOSED, table: str = "t") -> bool:
    return planned(db, condition, table) == apart(db, condition, table) and not is_together(
        db, condition, table
    )


def profiles(db, columns: str = "relation::text") -> list:
    """One column of the view like_profiles, or several."""
    rows = db.rows(f"SELECT {columns} FROM like_profiles ORDER BY relation::text")
    return [row[0] if len(row) == 1 else row for row in rows]
