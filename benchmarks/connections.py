"""Throughput of searches that are quick already, on one connection and on a new one for each."""

from collections import defaultdict
from statistics import median

from benchmarks import rig
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import say
from scripts.harness.session import Session
from scripts.patterns import Generator

ROUNDS = 3
PARTITIONS = 60
PRELOAD = "shared_preload_libraries"
# For each way to send a query: pgbench's option, and the most queries in a round.
WAYS = {
    "plain": ("--protocol=simple", 500),
    "prepared": ("--protocol=prepared", 500),
    "new connection": ("--connect", 50),
}
PRELOADED = "new, preloaded"


def _add_tables(session: Session, rows: int) -> None:
    session.execute(f"""
        ALTER TABLE item ADD PRIMARY KEY (id);
        CREATE TABLE note AS SELECT id, id * 7 % {rows} AS item_id FROM item;
        ALTER TABLE note ADD PRIMARY KEY (id);
        CREATE TABLE piece (id int PRIMARY KEY, value text) PARTITION BY HASH (id)""")
    for part in range(PARTITIONS):
        bounds = f"WITH (MODULUS {PARTITIONS}, REMAINDER {part})"
        session.execute(f"CREATE TABLE piece_{part} PARTITION OF piece FOR VALUES {bounds}")
    session.execute("INSERT INTO piece SELECT * FROM item")
    session.execute("VACUUM ANALYZE")


def _scripts(condition: str, rows: int) -> dict[str, str]:
    common = "value LIKE '%e%'"
    queries = {
        "a keyset page": f"SELECT * FROM item WHERE id > :key AND {common} ORDER BY id LIMIT 20",
        "a join by key": (
            f"SELECT * FROM note JOIN item ON item.id = item_id"
            f" WHERE note.id = :key AND {condition}"
        ),
        f"a short range of {PARTITIONS} partitions": (
            f"SELECT * FROM piece WHERE id BETWEEN :key AND :key + 50 AND {condition}"
        ),
        "a lookup with no pattern": rig.search("id = :key"),
    }
    key = f"\\set key random(0, {rows // 2})"
    return {label: f"{key}\n{query};\n" for label, query in queries.items()}


def run(bench: Rig) -> None:
    say("connections")
    column = bench.columns[0]
    condition = Generator(column.values, words=True).draw("substring", 1)[0]
    scripts = _scripts(condition, len(column.values))

    def rate(database: str, script: str, way: str) -> float:
        option, most = WAYS[way]
        count = f"--transactions={min(most, most * bench.patterns // 50)}"
        return bench.throughput(database, script, option, count, "--random-seed=1")

    ratios: dict[tuple[str, str], list[float]] = defaultdict(list)
    with bench.database(column, extension=False) as plain, bench.database(column) as ours:
        stock_name, own_name = plain.info.dbname, ours.info.dbname
        for session in (plain, ours):
            _add_tables(session, len(column.values))
        rig.build(ours)
        rig.build(ours, table="piece")
        plain.close()
        ours.close()
        for preload, ways in (("pg_like_stats", ["new connection"]), ("", list(WAYS))):
            bench.cluster.restart({PRELOAD: preload})
            for _ in range(ROUNDS * bench.repeats):
                for label, script in scripts.items():
                    for way in ways:
                        ratio = rate(own_name, script, way) / rate(stock_name, script, way)
                        ratios[label, PRELOADED if preload else way].append(ratio)
    rows: list[Row] = [
        {"query": label, **{way: median(ratios[label, way]) for way in (*WAYS, PRELOADED)}}
        for label in scripts
    ]
    caption = (
        f"pgbench's throughput on {column.name}, as a share of that in a database without the"
        " extension. New connections come through a socket, with no password."
    )
    bench.report.table("connections", caption, rows)
