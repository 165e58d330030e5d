"""Plain and prepared searches and joins, beside refreshes, drops and DDL. Nothing may go wrong."""

import random
import re
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from statistics import fmean

import psycopg

from benchmarks import rig
from benchmarks.report import Row
from benchmarks.rig import METHODS, Rig
from scripts.cli import Failure, say
from scripts.harness.session import Session
from scripts.patterns import FAMILIES, WORD, Generator, escape

CLIENTS_A_PROTOCOL = 2
# The column of `searches` for each: only a parameter needs no quotes.
PROTOCOLS = {"simple": "quote_literal(pattern)", "prepared": "pattern"}
# Small, so that the run has many rebuilds and plans rather than a few long scans.
ROWS = 10_000
PAUSE_SECONDS = 0.05
# Memory is read so often, and reported as the mean of each of so many parts of the run.
MEMORY_READINGS = 200
MEMORY_PARTS = 5
SCHEMA = """
    ALTER TABLE item ADD owner_id int;
    UPDATE item SET owner_id = id % 300;
    CREATE TABLE original AS TABLE item;
    CREATE TABLE owner AS SELECT id, value FROM item WHERE id < 300;
    ALTER TABLE owner ADD PRIMARY KEY (id);
    CREATE TABLE parted (LIKE item) PARTITION BY RANGE (owner_id);
    CREATE TABLE low PARTITION OF parted FOR VALUES FROM (0) TO (100);
    CREATE TABLE high PARTITION OF parted FOR VALUES FROM (100) TO (300);
    INSERT INTO parted TABLE item;
    CREATE TABLE searches (id int PRIMARY KEY, query text, pattern text);
    CREATE EXTENSION pg_trgm;
    ANALYZE;
    SELECT build_like_stats(name, 'value') FROM unnest('{item,owner,parted}'::text[]) name"""
# The conditions are in a table because pgbench would look for its variables inside their text.
PROBE = """
    CREATE FUNCTION probe(number int, run bool) RETURNS void LANGUAGE plpgsql AS $$ BEGIN
        EXECUTE CASE WHEN run THEN '' ELSE 'EXPLAIN ' END
            || (SELECT query FROM searches WHERE id = number);
    END $$"""
SCRIPT = """
    \\set id random(0, {last})
    SELECT probe(:id, random() < 0.1);
    SELECT {pattern} AS pattern FROM searches WHERE id = :id \\gset
    SELECT id FROM item WHERE value LIKE :pattern AND owner_id < 200 ORDER BY id LIMIT 10;
    SELECT count(*) FROM item i JOIN owner o ON o.id = owner_id
    WHERE o.value LIKE :pattern AND i.value NOT LIKE :pattern;
    SELECT p.id FROM parted p JOIN owner o ON o.id = owner_id WHERE p.value LIKE :pattern LIMIT 5;
"""
QUERIES_A_SCRIPT = 4
UPKEEP = [
    *(f"SELECT build_like_stats('item', 'value'{arguments})" for arguments in METHODS.values()),
    "SELECT drop_like_stats('item')",
    "SELECT * FROM refresh_like_stats()",
    "SELECT * FROM refresh_like_stats('item', force => true)",
    "SELECT build_like_profile('item')",
    "SELECT drop_like_profile('item')",
    "SELECT build_like_stats('parted', 'value')",
    "SELECT * FROM like_stats, like_profiles",
    "SELECT * FROM like_stats_activity",
    # It rightly warns of a table that DDL has locked.
    "SET LOCAL log_min_messages = error; SELECT * FROM suggest_like_stats()",
]
CHANGES = [
    "UPDATE item SET value = reverse(value) WHERE random() < 0.05",
    "TRUNCATE item; INSERT INTO item SELECT * FROM original",
    "VACUUM ANALYZE item",
    "VACUUM FULL item",
    "CREATE INDEX IF NOT EXISTS ordered ON item (id)",
    "DROP INDEX IF EXISTS ordered",
    "CREATE INDEX IF NOT EXISTS trigrams ON item USING gin (value gin_trgm_ops)",
    "DROP INDEX IF EXISTS trigrams",
    "TRUNCATE low; INSERT INTO low SELECT * FROM original WHERE owner_id < 100",
    "CREATE TABLE IF NOT EXISTS newest PARTITION OF parted FOR VALUES FROM (300) TO (400)",
    "DROP TABLE IF EXISTS newest",
    "ALTER TABLE item RENAME value TO other; ALTER TABLE item RENAME other TO value",
    "ALTER TABLE item RENAME TO other; ALTER TABLE other RENAME TO item",
    "ALTER TABLE item ALTER value TYPE varchar; ALTER TABLE item ALTER value TYPE text",
    "CREATE TABLE IF NOT EXISTS brief AS TABLE original; SELECT build_like_stats('brief', 'value')",
    "DROP TABLE IF EXISTS brief",
]
MEMORY_COLUMNS = ("a searching connection MB", "the building one MB")
MEMORY = r"""
    WITH backend AS (
        SELECT application_name AS name, substring(
            pg_read_file('/proc/' || pid || '/status', 0, 65536, true) FROM 'RssAnon:\s+(\d+)'
        )::bigint / 1000.0 AS megabytes
        FROM pg_stat_activity WHERE application_name IN ('pgbench', 'upkeep'))
    SELECT avg(megabytes) FILTER (WHERE name = 'pgbench'),
           avg(megabytes) FILTER (WHERE name = 'upkeep')
    FROM backend"""
TROUBLE = {
    "errors": r"\b(ERROR|FATAL|PANIC): ",
    "warnings": r"\bWARNING: ",
    "deadlocks": "deadlock detected",
    "crashes": "was terminated by signal",
}


def disturb(
    bench: Rig, database: str, name: str, statements: Sequence[str], stop: threading.Event
) -> int:
    draw, done = random.Random(0), 0
    with Session.open(bench.cluster, database) as session:
        session.set("application_name", name)
        while not stop.wait(PAUSE_SECONDS) and not session.closed:
            with suppress(psycopg.Error):  # The server's log has it, and is read afterwards.
                session.execute(draw.choice(statements))
            done += 1
    return done


def search(bench: Rig, database: str, protocol: str, searches: int) -> int:
    """Returns the number of pattern queries."""
    script = SCRIPT.format(last=searches - 1, pattern=PROTOCOLS[protocol])
    options = [f"--client={CLIENTS_A_PROTOCOL}", f"--time={bench.soak_seconds}", f"-M{protocol}"]
    try:
        printed = bench.cluster.run("pgbench", "-n", "-f", "-", *options, database, stdin=script)
    except Failure as failure:
        raise Failure(f"{failure}\n{bench.cluster.log()[-2000:]}") from failure
    return QUERIES_A_SCRIPT * int(re.findall(r"actually processed: (\d+)", printed)[0])


def read_memory(bench: Rig, database: str, stop: threading.Event) -> list[tuple[float, ...]]:
    readings = []
    with Session.open(bench.cluster, database) as session:
        while not stop.wait(bench.soak_seconds / MEMORY_READINGS):
            reading = session.rows(MEMORY)[0]
            if None not in reading:
                readings.append(tuple(map(float, reading)))
    return readings


@contextmanager
def background_refresh(session: Session) -> Iterator[None]:
    session.execute("ALTER SYSTEM SET like_stats.auto_refresh = on")
    session.execute("ALTER SYSTEM SET like_stats.refresh_naptime = 1")
    session.execute("SELECT pg_reload_conf()")
    try:
        yield
    finally:
        session.cluster.psql("ALTER SYSTEM RESET ALL; SELECT pg_reload_conf()")


def fill(session: Session, values: Sequence[str], patterns: int) -> int:
    """Returns the number of searches."""
    generator, draw = Generator(values), random.Random(0)
    queries = [rig.search(c) for family in FAMILIES for c in generator.draw(family, patterns)]
    words = [draw.choice(WORD.findall(draw.choice(values)) or ["none"]) for _ in queries]
    session.execute(SCHEMA)
    session.execute(PROBE)
    rows = enumerate(zip(queries, words, strict=True))
    session.copy_rows("searches", ((n, query, f"%{escape(word)}%") for n, (query, word) in rows))
    return len(queries)


def report_memory(bench: Rig, readings: Sequence[tuple[float, ...]]) -> None:
    each = max(1, len(readings) // MEMORY_PARTS)
    parts = [readings[start : start + each] for start in range(0, len(readings), each)]
    rows: list[Row] = [
        {
            "part": number,
            **dict(zip(MEMORY_COLUMNS, map(fmean, zip(*part, strict=True)), strict=True)),
        }
        for number, part in enumerate(parts[:MEMORY_PARTS], 1)
    ]
    caption = "Mean private memory of a connection in each part of the soak."
    bench.report.table("soak-memory", caption, rows)


def run(bench: Rig) -> None:
    say(f"soak: {bench.soak_seconds} s")
    column = bench.columns[0].sample(ROWS)
    logged = len(bench.cluster.log())
    with bench.database(column) as session:
        database, searches = session.info.dbname, fill(session, column.values, bench.patterns)
        stop = threading.Event()
        with background_refresh(session), ThreadPoolExecutor(len(PROTOCOLS) + 3) as threads:
            upkeep = threads.submit(disturb, bench, database, "upkeep", UPKEEP, stop)
            changes = threads.submit(disturb, bench, database, "changes", CHANGES, stop)
            memory = threads.submit(read_memory, bench, database, stop)
            clients = [threads.submit(search, bench, database, own, searches) for own in PROTOCOLS]
            try:
                queries = sum(client.result() for client in clients)
            finally:
                stop.set()
        row: Row = {
            "seconds": bench.soak_seconds,
            "pattern queries": queries,
            "builds, drops, refreshes": upkeep.result(),
            "writes and DDL": changes.result(),
        }
        log = bench.cluster.log()[logged:]
    report_memory(bench, memory.result())
    row |= {kind: len(re.findall(pattern, log)) for kind, pattern in TROUBLE.items()}
    caption = "pgbench clients, plain and prepared, search and join tables that keep changing."
    bench.report.table("soak", caption, [row])
    if any(row[kind] for kind in TROUBLE):
        trouble = [line for line in log.splitlines() if " LOG: " not in line or "signal" in line]
        raise Failure("\n".join(["the soak went wrong:", *trouble[:40]]))
