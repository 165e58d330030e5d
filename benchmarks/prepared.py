"""Prepared statements: searches, whose best plan depends on the pattern, and lookups by key."""

import random
import re
import time
from collections import Counter
from collections.abc import Sequence
from statistics import median

import psycopg

from benchmarks import rig
from benchmarks.columns import Column
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import say
from scripts.harness.session import Session

# The items lie in no order of `created`, and each has an owner.
OWNERS = 1000
SCHEMA = f"""
    ALTER TABLE item ADD PRIMARY KEY (id),
        ADD created int GENERATED ALWAYS AS (hashint4(id)) STORED,
        ADD owner int GENERATED ALWAYS AS (abs(hashint8(id * 7) % {OWNERS})) STORED;
    CREATE INDEX ON item (created);
    CREATE INDEX ON item (owner);
    CREATE TABLE owner (id int PRIMARY KEY, name text);
    INSERT INTO owner SELECT id, md5(id::text) FROM generate_series(0, {OWNERS} - 1) id"""
TRIGRAM_INDEX = "CREATE EXTENSION pg_trgm; CREATE INDEX ON item USING gin (value gin_trgm_ops)"
SEARCHES = {
    "newest matches": "SELECT * FROM item WHERE value ILIKE %s ORDER BY created DESC LIMIT 20",
    "with their owners": """
        SELECT name, value FROM item JOIN owner ON owner.id = owner
        WHERE value LIKE %s ORDER BY created DESC LIMIT 20""",
    "by their owners' names": """
        SELECT name, value FROM item JOIN owner ON owner.id = owner
        WHERE value LIKE %s ORDER BY name LIMIT 20""",
    "count": "SELECT count(*) FROM item WHERE value ILIKE %s",
}
# Each side, as its settings. The last is what an administrator can do by hand.
SIDES = {
    "stock": {"like_stats.enabled": "off"},
    "ours": {},
    "forced custom": {"plan_cache_mode": "force_custom_plan"},
}
# psycopg prepares a statement at its sixth run, and the server may go generic five runs later.
RUNS = 30
LOOKUP = """
    \\set id random(0, {last})
    SELECT value FROM item WHERE id = :id AND value ILIKE :pattern;
"""
LOOKUP_ROUNDS = 5
LOOKUPS_A_ROW = 0.5


def run(bench: Rig) -> None:
    say("prepared")
    column = bench.columns[0]
    rows: list[Row] = []
    with bench.database(column) as ours, bench.database(column, extension=False) as plain:
        for session in (ours, plain):
            session.execute(SCHEMA)
            session.execute("VACUUM ANALYZE")
        rig.build(ours)
        lookups = _lookups(bench, plain.info.dbname, ours.info.dbname, len(column.values))
        patterns = _patterns(column)
        for index in ("none", "trigram"):
            if index == "trigram":
                ours.execute(TRIGRAM_INDEX)
            for name, query in SEARCHES.items():
                times = _search(bench, ours.info.dbname, query, patterns)
                speed_up = {"speed-up": times["stock"] / times["ours"]}
                rows.append({"search": name, "index": index, **times, **speed_up})
    caption = (
        f"Mean ms of a connection's {RUNS} searches of {column.name} through psycopg, for words"
        " from the rarest to the commonest. The data is cached, and random_page_cost is 1.1."
    )
    bench.report.table("prepared", caption, rows)
    caption = "pgbench in prepared mode: lookups by key with a pattern beside it, a second."
    bench.report.table("prepared-lookups", caption, [lookups])


def _patterns(column: Column) -> list[str]:
    """Words whose ranks by frequency are evenly spread on a logarithmic scale, in random order."""
    words = Counter(word for value in column.values for word in re.findall(r"[^\W_]{3,}", value))
    ranked = [word for word, _ in words.most_common()] or ["none"]
    chosen = [ranked[round(len(ranked) ** (run / RUNS)) - 1] for run in range(RUNS)]
    random.Random(0).shuffle(chosen)
    return [f"%{word}%" for word in chosen]


def _search(bench: Rig, database: str, query: str, patterns: Sequence[str]) -> dict[str, float]:
    def mean_ms(settings: dict[str, str]) -> float:
        with Session.open(bench.cluster, database) as session:
            for name, value in {"random_page_cost": "1.1", **settings}.items():
                session.set(name, value)
            session.cursor_factory = psycopg.Cursor
            start = time.perf_counter()
            for pattern in patterns:
                session.rows(query, [pattern])
            return 1000 * (time.perf_counter() - start) / len(patterns)

    rounds = [{side: mean_ms(SIDES[side]) for side in SIDES} for _ in range(bench.repeats)]
    return {side: min(times[side] for times in rounds) for side in SIDES}


def _lookups(bench: Rig, plain: str, ours: str, rows: int) -> Row:
    def rate(database: str) -> float:
        count = max(1, int(rows * LOOKUPS_A_ROW))
        options = ["--protocol=prepared", f"--transactions={count}", "--define=pattern=%the%"]
        return bench.throughput(database, LOOKUP.format(last=rows - 1), *options)

    rounds = [(rate(plain), rate(ours)) for _ in range(LOOKUP_ROUNDS * bench.repeats)]
    return {
        "without the extension": median(stock for stock, _ in rounds),
        "with it": median(with_it for _, with_it in rounds),
        "ratio": median(with_it / stock for stock, with_it in rounds),
    }
