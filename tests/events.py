"""A table of events, in which each word lies in a known place in each order.

Events are stored in the order of `id`, and in no order of `score`. Each index is named for its
columns, as `event_score_idx` is.
"""

import re

from search_page import nodes
from support import analyze_whole, build

EVENTS = 60_000
TENANTS = 4
# Each word, and the rows that hold it.
WORDS = {
    "even": "hashint4(id + 1) % 25 = 0",
    "recent": f"id > {EVENTS * 0.9} AND id % 3 = 0",
    "best": "score >= 900000 AND id % 3 = 0",
    "tenants": "id % 3 = 0 AND (tenant, score / 200000) IN ((1, 4), (2, 0))",
    "rare": "id % 20000 = 7",
}
COLUMNS = "id int, tenant int, score int, grade int, body text"


def fill(db, first: int = 1, last: int = EVENTS, table: str = "event", **words: str) -> None:
    held = ", ".join(
        f"CASE WHEN {rows} THEN '{word}' END" for word, rows in (words or WORDS).items()
    )
    db.execute(f"""
        INSERT INTO {table}
        SELECT id, tenant, score, score / 100000, concat_ws(' ', left(md5(id::text), 3), {held})
        FROM generate_series({first}, {last}) id, mod(id, {TENANTS}) tenant,
             abs(hashint4(id) % 1000000) score""")


def create_events(db, *indexes: str, partitions: str = "") -> None:
    """`partitions` is the column by which the table is cut into four ranges."""
    db.execute("SET max_parallel_workers_per_gather = 0; SET jit = off")
    db.execute(
        f"CREATE TABLE event ({COLUMNS}) {partitions and f'PARTITION BY RANGE ({partitions})'}"
    )
    step = {"id": EVENTS // 4 + 1, "score": 250_000, "": 0}[partitions]
    for part in range(4 if partitions else 0):
        bounds = f"FROM ({part * step}) TO ({(part + 1) * step})"
        db.execute(f"CREATE TABLE event_{part} PARTITION OF event FOR VALUES {bounds}")
    fill(db)
    for index in indexes:
        db.execute(f"CREATE INDEX ON event {index}")
    db.execute("VACUUM event")
    analyze_whole(db, "event")
    build(db, "event", "body")


def ran(db, query: str) -> list[dict]:
    return nodes(db.explain(query, options="ANALYZE")["Plan"])


def walked(db, query: str) -> int:
    """The rows of events that the query's index scans read."""
    scans = [n for n in ran(db, query) if re.fullmatch("Index (Only )?Scan", n["Node Type"])]
    return sum(rows_read(node) for node in scans if node["Relation Name"].startswith("event"))


def rows_read(node: dict) -> int:
    return round(
        node["Actual Loops"] * (node["Actual Rows"] + node.get("Rows Removed by Filter", 0))
    )


def page(word: str, order: str, rest: str = "LIMIT 20", where: str = "true") -> str:
    return f"SELECT * FROM event WHERE body LIKE '%{word}%' AND {where} ORDER BY {order} {rest}"


def without(switch: str, db, work, *arguments):
    """What `work` gives with one of the extension's settings off."""
    db.set(f"like_stats.{switch}", "off")
    result = work(db, *arguments)
    db.set(f"like_stats.{switch}", "on")
    return result


def uncosted(db, work, *arguments):
    return without("path_costs", db, work, *arguments)
