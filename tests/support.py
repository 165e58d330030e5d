"""A small table with a known count in it, and ways to ask what the planner makes of that."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from scripts.harness.cluster import wait_until

ROWS = 2000
# The rows that hold NEEDLE. No stock estimate comes out at this number.
ZEBRAS = 137
NEEDLE = "LIKE '%zebra%'"
# Builds that call the function `gated` wait while a connection holds this advisory lock.
GATE = 1
# Whether a row of like_stats_catalog.summary is no profile's. It holds for the tables of 0.1.0 too.
IS_SUMMARY = """binding NOT IN (
    SELECT id FROM like_stats_catalog.binding b WHERE to_jsonb(b) ->> 'kind' = 'profile')"""


def rows_sql(first: int = 1, last: int = ROWS, word: str = "zebra", count: int = ZEBRAS) -> str:
    """A query for (id, name), in which `count` evenly spread rows hold `word`."""
    total = last - first + 1
    return f"""
        SELECT id, left(md5(id::text), 6)
            || CASE WHEN id::bigint * {count} % {total} < {count} THEN ' {word} ' ELSE ' ' END
            || right(md5(id::text), 6) AS name
        FROM generate_series({first}, {last}) id"""


def create(db, table: str = "t", kind: str = "TABLE", **rows) -> None:
    db.execute(f"CREATE {kind} {table} AS {rows_sql(**rows)}")
    db.execute(f"ANALYZE {table}")


def analyze_whole(db, table: str) -> None:
    """From now on ANALYZE reads up to 300,000 rows of it, so that no plan hangs on a sample."""
    db.execute(f"ALTER TABLE {table} ALTER id SET STATISTICS 1000; ANALYZE {table}")


def build(db, table: str = "t", col: str = "name", options: str = "") -> str:
    more = f", {options}" if options else ""
    return db.value(f"SELECT build_like_stats(%s, %s{more})", [table, col])


def summarized(db, table: str = "t", kind: str = "TABLE", **rows) -> None:
    create(db, table, kind, **rows)
    build(db, table)


def planned(db, table: str = "t", col: str = "name", test: str = NEEDLE) -> int:
    return db.estimate(f"SELECT FROM {table} WHERE {col} {test}")


def stock(db, *where: str, **named: str) -> int:
    db.set("like_stats.enabled", "off")
    estimate = planned(db, *where, **named)
    db.set("like_stats.enabled", "on")
    return estimate


def buffers(db, query: str) -> int:
    plan = db.explain(query, options="ANALYZE, BUFFERS")["Plan"]
    return plan["Shared Hit Blocks"] + plan["Shared Read Blocks"]


def is_stock(db, *where: str, **named: str) -> bool:
    return planned(db, *where, **named) == stock(db, *where, **named) != ZEBRAS


def q_error(estimate: float, truth: float) -> float:
    estimate, truth = max(estimate, 1), max(truth, 1)
    return max(estimate / truth, truth / estimate)


def status(db, table: str = "t") -> str:
    return db.value("SELECT status FROM like_stats WHERE relation = %s::regclass", [table])


def refresh(db, table: str | None = None) -> list[str]:
    """What was done to each summary."""
    return [action for (action,) in db.rows("SELECT action FROM refresh_like_stats(%s)", [table])]


def definitions(db) -> list[tuple[str, str, str]]:
    """Those of summaries."""
    return db.rows(
        "SELECT schema_name, table_name, col FROM like_stats_catalog.definition d"
        " WHERE to_jsonb(d) ->> 'is_list' IS DISTINCT FROM 'true' ORDER BY 1, 2, 3"
    )


def stored(db) -> int:
    """The number of summaries whose bytes are kept, in use or not."""
    return db.value(f"SELECT count(*) FROM like_stats_catalog.summary WHERE {IS_SUMMARY}")


def warnings(db) -> list[str]:
    return [notice for notice in db.notices if notice.startswith("WARNING")]


def attached(db) -> int:
    """The number of operators that have this extension's estimators."""
    return db.value(
        "SELECT count(*) FROM pg_operator WHERE concat(oprrest, oprjoin) ~ 'like_stats'"
    )


def in_background(work: Callable, *arguments) -> Future:
    pool = ThreadPoolExecutor(1)
    future = pool.submit(work, *arguments)
    pool.shutdown(wait=False)
    return future


def wait_for_lock(observer, waiter) -> None:
    query = "SELECT EXISTS (SELECT FROM pg_locks WHERE pid = %s AND NOT granted)"
    wait_until(lambda: observer.value(query, [waiter.info.backend_pid]), "a wait for a lock")


def create_gated(db) -> None:
    """`gated(id, name)` is `name`, but stops in the middle of the table while GATE is held."""
    db.execute(f"""
        CREATE FUNCTION gated(id integer, name text) RETURNS text STABLE LANGUAGE plpgsql AS $$
        BEGIN
            IF id = {ROWS // 2} THEN
                PERFORM pg_advisory_lock_shared({GATE}), pg_advisory_unlock_shared({GATE});
            END IF;
            RETURN name;
        END $$""")


def close_gate(db) -> None:
    db.execute(f"SELECT pg_advisory_lock({GATE})")


def open_gate(db) -> None:
    db.execute(f"SELECT pg_advisory_unlock({GATE})")
