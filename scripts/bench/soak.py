"""pgbench with pattern queries, beside rebuilds, drops and DDL. Nothing may go wrong."""

import random
import re
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psycopg

from scripts.bench import rig
from scripts.bench.rig import METHODS, Rig
from scripts.cli import Failure, say
from scripts.harness.session import Session
from scripts.patterns import FAMILIES, Generator
from scripts.report import Row

CLIENTS = 4
# Small, so that the run has many rebuilds and plans rather than a few long scans.
ROWS = 10_000
PAUSE_SECONDS = 0.05
# The conditions are in a table because pgbench would look for its variables inside their text.
PROBE = """
    CREATE FUNCTION probe(number int, run bool) RETURNS void LANGUAGE plpgsql AS $$ BEGIN
        EXECUTE CASE WHEN run THEN '' ELSE 'EXPLAIN ' END
            || (SELECT query FROM queries WHERE id = number);
    END $$"""
SCRIPT = "\\set id random(0, {last})\nSELECT probe(:id, random() < 0.1);\n"
UPKEEP = [
    *(f"SELECT build_like_stats('item', 'value'{arguments})" for arguments in METHODS.values()),
    "SELECT drop_like_stats('item')",
    "SELECT * FROM refresh_like_stats()",
    "SELECT * FROM refresh_like_stats('item', force => true)",
    "SELECT * FROM like_stats",
]
CHANGES = [
    "UPDATE item SET value = reverse(value) WHERE random() < 0.05",
    "TRUNCATE item; INSERT INTO item SELECT * FROM original",
    "VACUUM ANALYZE item",
    "VACUUM FULL item",
    "CREATE INDEX IF NOT EXISTS ordered ON item (id)",
    "DROP INDEX IF EXISTS ordered",
    "ALTER TABLE item RENAME value TO other; ALTER TABLE item RENAME other TO value",
    "ALTER TABLE item RENAME TO other; ALTER TABLE other RENAME TO item",
    "ALTER TABLE item ALTER value TYPE varchar; ALTER TABLE item ALTER value TYPE text",
    "CREATE TABLE IF NOT EXISTS brief AS TABLE original; SELECT build_like_stats('brief', 'value')",
    "DROP TABLE IF EXISTS brief",
]
TROUBLE = {
    "errors": r"\b(ERROR|FATAL|PANIC): ",
    "warnings": r"\bWARNING: ",
    "deadlocks": "deadlock detected",
    "crashes": "was terminated by signal",
}


def disturb(bench: Rig, database: str, statements: Sequence[str], stop: threading.Event) -> int:
    draw, done = random.Random(0), 0
    with Session.open(bench.cluster, database) as session:
        while not stop.wait(PAUSE_SECONDS) and not session.closed:
            with suppress(psycopg.Error):  # The server's log has it, and is read afterwards.
                session.execute(draw.choice(statements))
            done += 1
    return done


def run(bench: Rig) -> None:
    say(f"soak: {bench.soak_seconds} s")
    column = bench.columns[0].sample(ROWS)
    generator = Generator(column.values)
    queries = [rig.search(c) for family in FAMILIES for c in generator.draw(family, bench.patterns)]
    logged = len(bench.cluster.log())
    with bench.database(column) as session, ThreadPoolExecutor() as threads:
        database = session.info.dbname
        session.execute("CREATE TABLE original AS TABLE item")
        session.execute("CREATE TABLE queries (id int PRIMARY KEY, query text)")
        session.copy_rows("queries", enumerate(queries))
        session.execute(PROBE)
        rig.build(session)

        stop = threading.Event()
        upkeep, changes = (
            threads.submit(disturb, bench, database, statements, stop)
            for statements in (UPKEEP, CHANGES)
        )
        options = ["-n", "-f", "-", f"--client={CLIENTS}", f"--time={bench.soak_seconds}", database]
        try:
            printed = bench.cluster.run(
                "pgbench", *options, stdin=SCRIPT.format(last=len(queries) - 1)
            )
        except Failure as failure:
            raise Failure(f"{failure}\n{bench.cluster.log()[-2000:]}") from failure
        finally:
            stop.set()
        row: Row = {
            "seconds": bench.soak_seconds,
            "pattern queries": int(re.findall(r"actually processed: (\d+)", printed)[0]),
            "builds, drops, refreshes": upkeep.result(),
            "writes and DDL": changes.result(),
        }
        log = bench.cluster.log()[logged:]
    row |= {kind: len(re.findall(pattern, log)) for kind, pattern in TROUBLE.items()}
    caption = (
        f"{CLIENTS} pgbench clients plan patterns and run a tenth of them, on a changing table."
    )
    bench.report.table("soak", caption, [row])
    if any(row[kind] for kind in TROUBLE):
        trouble = [line for line in log.splitlines() if " LOG: " not in line or "signal" in line]
        raise Failure("\n".join(["the soak went wrong:", *trouble[:40]]))
