"""Show the extension at work, on a throwaway server and real text."""

import argparse
import json
import statistics
from collections.abc import Sequence
from typing import Any

from scripts import cli, package_index
from scripts.harness import installation
from scripts.harness.accounts import leave_sudo
from scripts.harness.cluster import Cluster
from scripts.harness.staging import staged
from scripts.patterns import FAMILIES, Generator, q_error
from scripts.textfile import read_values

# Serial plans are easier to read, and their times easier to compare.
SETTINGS = {"max_parallel_workers_per_gather": 0, "jit": "off", "autovacuum": "off"}
SEARCHES_TRIED = 100
# A bad plan scans the table once for each match. This keeps that to a few seconds.
MOST_ROWS_SCANNED = 20_000_000
JOIN = """\
WITH found AS NOT MATERIALIZED (
    SELECT * FROM item WHERE {})
SELECT count(*) FROM found a JOIN found b ON a.value = b.value AND a.id < b.id"""


def load(cluster: Cluster, values: Sequence[str]) -> None:
    escapes = str.maketrans({"\\": "\\\\", "\t": "\\t"})
    lines = "\n".join(value.translate(escapes) for value in values)
    cluster.psql("CREATE TABLE item (id serial, value text)")
    cluster.run("psql", "-Xq", "--command=COPY item (value) FROM STDIN", stdin=lines + "\n")
    cluster.psql("VACUUM ANALYZE item")


def explain(cluster: Cluster, query: str, *, ours: bool, analyze: bool = False) -> dict[str, Any]:
    script = f"""
        SET like_stats.enabled = {ours};
        EXPLAIN (FORMAT JSON, ANALYZE {analyze}, TIMING off) {query}"""
    document: dict[str, Any] = json.loads(cluster.psql(script))[0]
    return document


def estimate(cluster: Cluster, condition: str, *, ours: bool) -> int:
    plan = explain(cluster, f"SELECT * FROM item WHERE {condition}", ours=ours)["Plan"]
    return int(plan["Plan Rows"])


def count(cluster: Cluster, condition: str) -> int:
    return int(cluster.psql(f"SELECT count(*) FROM item WHERE {condition}"))


def printable(text: str) -> str:
    """Keeps a file's control characters away from the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def show_estimates(cluster: Cluster, generator: Generator) -> None:
    print(f"\n{'true rows':>10} {'stock':>10} {'ours':>10}  condition")
    stock_errors, our_errors = [], []
    for family in FAMILIES:
        (condition,) = generator.draw(family, 1)
        truth = count(cluster, condition)
        stock, ours = (estimate(cluster, condition, ours=on) for on in (False, True))
        print(f"{truth:>10,} {stock:>10,} {ours:>10,}  {printable(condition)}")
        stock_errors.append(q_error(stock, truth))
        our_errors.append(q_error(ours, truth))
    for label, summarise in (("mean", statistics.fmean), ("worst", max)):
        factors = f"{summarise(stock_errors):>9.1f}x {summarise(our_errors):>9.1f}x"
        print(f"{'':>10} {factors}  {label} error")


def table_scans(node: dict[str, Any]) -> int:
    if node["Node Type"] == "Seq Scan":
        return int(node["Actual Loops"])
    return sum(map(table_scans, node.get("Plans", [])))


def show_plans(cluster: Cluster, generator: Generator, row_count: int) -> None:
    searches = generator.draw("and", SEARCHES_TRIED)

    def matches_where_stock_expects_one(search: str) -> int:
        matches = count(cluster, search) if estimate(cluster, search, ours=False) == 1 else 0
        return matches if matches * row_count <= MOST_ROWS_SCANNED else 0

    search = max(searches, key=matches_where_stock_expects_one)
    query = JOIN.format(search)
    print(f"\nRepeated values among the results of a search, chosen from {len(searches)} random")
    print(f"ones for stock's low estimate:\n\n{printable(query)};\n")
    joins = []
    for label, ours in (("stock", False), ("ours", True)):
        run = explain(cluster, query, ours=ours, analyze=True)
        (join,) = run["Plan"]["Plans"]
        scan = join["Plans"][0]
        took = run["Planning Time"] + run["Execution Time"]
        rows = f"{scan['Plan Rows']:,} rows expected, {scan['Actual Rows']:,.0f} found"
        joins.append(f"{join['Node Type']}, {table_scans(join):,} scans of the table")
        print(f"{label:>10} {took:>10,.1f} ms  {joins[-1]}; {rows}")
    if joins[0] == joins[1]:
        print("\nThe plan is the same: on these values, stock's estimate was good enough.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=cli.user_path, help="one value a line")
    parser.add_argument("--encoding", help="of the file; by default it is detected")
    options = parser.parse_args()
    if options.encoding and not options.file:
        raise cli.Failure("ENCODING says how to read a FILE, and no FILE is given")
    leave_sudo()
    if options.file:
        values, source = read_values(options.file, options.encoding), "lines that are not blank"
    else:
        (values,), source = package_index.columns("Description"), "package descriptions from apt"

    with staged(installation.require()) as copy, Cluster(copy, settings=SETTINGS) as cluster:
        load(cluster, values)
        print(f"\nPostgreSQL {copy.version}, a throwaway server")
        print(f"Table item: {len(values):,} {source}\n")
        for statement in (
            "CREATE EXTENSION pg_like_stats;",
            "SELECT build_like_stats('item', 'value');",
        ):
            print(f"=> {statement}", flush=True)
            print(cluster.psql(statement) or "CREATE EXTENSION")
        generator = Generator(values, words=True)
        show_estimates(cluster, generator)
        show_plans(cluster, generator, len(values))


if __name__ == "__main__":
    cli.run(main)
