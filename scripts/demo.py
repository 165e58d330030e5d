"""Show the extension at work, on a throwaway server and real text."""

import argparse
import json
import re
import statistics
from collections.abc import Sequence

from scripts import cli, demo_page, package_index
from scripts.harness import installation
from scripts.harness.accounts import leave_sudo
from scripts.harness.cluster import Cluster
from scripts.harness.staging import staged
from scripts.patterns import FAMILIES, Generator, q_error
from scripts.values import read_values

# The times of serial plans are easier to compare, and their estimates are not divided.
SETTINGS = {"max_parallel_workers_per_gather": 0, "jit": "off", "autovacuum": "off"}
LONGEST_CONDITION_SHOWN = 100
TIMED_FAMILIES = ("substring", "ilike", "upper", "regex", "list")


def load(cluster: Cluster, values: Sequence[str]) -> None:
    escapes = str.maketrans({"\\": "\\\\", "\t": "\\t", "\n": "\\n"})
    lines = "\n".join(value.translate(escapes) for value in values)
    cluster.psql("CREATE TABLE item (id serial, value text)")
    cluster.run("psql", "-Xq", "--command=COPY item (value) FROM STDIN", stdin=lines + "\n")
    cluster.psql("VACUUM ANALYZE item")


def estimate(cluster: Cluster, condition: str, *, ours: bool) -> int:
    # A function such as strpos does not load the library by itself, as an operator does.
    script = f"""
        LOAD 'pg_like_stats';
        SET like_stats.enabled = {ours};
        EXPLAIN (FORMAT JSON) SELECT * FROM item WHERE {condition}"""
    return int(json.loads(cluster.psql(script))[0]["Plan"]["Plan Rows"])


def abridged(condition: str) -> str:
    rest = "..." if len(condition) > LONGEST_CONDITION_SHOWN else ""
    return cli.printable(condition[:LONGEST_CONDITION_SHOWN]) + rest


def count(cluster: Cluster, condition: str) -> int:
    return int(cluster.psql(f"SELECT count(*) FROM item WHERE {condition}"))


def show_estimates(cluster: Cluster, generator: Generator) -> None:
    print(f"\n{'true rows':>10} {'stock':>10} {'ours':>10}  condition")
    stock_errors, our_errors = [], []
    for family in FAMILIES:
        (condition,) = generator.draw(family, 1)
        truth = count(cluster, condition)
        stock, ours = (estimate(cluster, condition, ours=on) for on in (False, True))
        print(f"{truth:>10,} {stock:>10,} {ours:>10,}  {abridged(condition)}")
        stock_errors.append(q_error(stock, truth))
        our_errors.append(q_error(ours, truth))
    for label, summarise in (("mean", statistics.fmean), ("worst", max)):
        factors = f"{summarise(stock_errors):>9.1f}x {summarise(our_errors):>9.1f}x"
        print(f"{'':>10} {factors}  {label} error")


def milliseconds(cluster: Cluster, condition: str, *, ours: bool) -> float:
    """The least time that it takes to count the matches, planning included."""
    explain = f"EXPLAIN (ANALYZE, TIMING off) SELECT count(*) FROM item WHERE {condition};"
    printed = cluster.psql(f"LOAD 'pg_like_stats'; SET like_stats.enabled = {ours}; {explain * 3}")
    times = re.findall(r"^Planning Time: ([\d.]+) ms\nExecution Time: ([\d.]+) ms", printed, re.M)
    return min(float(planning) + float(execution) for planning, execution in times)


def show_matching(cluster: Cluster, generator: Generator) -> None:
    print("\nMatching is quicker at once. These are the ms to count the rows that match.\n")
    print(f"{'stock':>10} {'ours':>10} {'speed-up':>10}  condition")
    for family in TIMED_FAMILIES:
        (condition,) = generator.draw(family, 1)
        stock, ours = (milliseconds(cluster, condition, ours=on) for on in (False, True))
        print(f"{stock:>10.2f} {ours:>10.2f} {stock / ours:>9.1f}x  {abridged(condition)}")


def run_aloud(cluster: Cluster, statement: str) -> None:
    print(f"\n=> {statement}", flush=True)
    print(cluster.psql(statement) or "CREATE EXTENSION")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=cli.user_path, help="one value a line, or CSV or TSV")
    cli.add_reading_options(parser)
    options = parser.parse_args()
    cli.check_reading_options(options)
    leave_sudo()
    if options.file:
        reading = read_values(options.file, options.encoding, options.column)
        values, report = reading.values, reading.report
    else:
        (values,) = package_index.columns("Description")
        report = f"Read {len(values):,} package descriptions from apt's index."
    print(report, flush=True)

    with staged(installation.require()) as copy, Cluster(copy, settings=SETTINGS) as cluster:
        load(cluster, values)
        print(f"\nPostgreSQL {copy.version}, a throwaway server")
        print(f"The table item has them in its column value, as {len(values):,} rows.")
        run_aloud(cluster, "CREATE EXTENSION pg_like_stats;")
        show_matching(cluster, Generator(values, words=True))
        run_aloud(cluster, "SELECT build_like_stats('item', 'value');")
        show_estimates(cluster, Generator(values, words=True))
        demo_page.show(cluster, values)


if __name__ == "__main__":
    cli.run(main)
