"""Measure the extension beside stock PostgreSQL, and write tables and plots."""

import argparse
from collections.abc import Callable

import psycopg

from benchmarks import (
    accuracy,
    building,
    columns,
    connections,
    costs,
    drift,
    large,
    limits,
    matching,
    memory,
    papers,
    partitions,
    planning,
    prepared,
    profiles,
    queries,
    scan_costs,
    soak,
    tracking,
)
from benchmarks.queries import at_random
from benchmarks.report import Report, machine
from benchmarks.rig import Rig
from scripts import CHECKOUT, cli
from scripts.harness import installation
from scripts.harness.accounts import leave_sudo
from scripts.harness.cluster import Cluster
from scripts.harness.staging import staged

PARTS: dict[str, Callable[[Rig], None]] = {
    "queries": queries.run,
    "random-queries": at_random.run,
    "matching": matching.run,
    "accuracy": accuracy.run,
    "papers": papers.run,
    "size": building.run_size,
    "build": building.run_build,
    "partitions": partitions.run,
    "planning": planning.run_patterns,
    "first-plan": planning.run_first_plan,
    "connections": connections.run,
    "overhead": planning.run_overhead,
    "tracking": tracking.run,
    "costs": costs.run,
    "scan-costs": scan_costs.run,
    "prepared": prepared.run,
    "profiles": profiles.run,
    "drift": drift.run,
    "memory": memory.run,
    "limits": limits.run,
    "large": large.run,
    "soak": soak.run,
}
DEFAULT_PARTS = [part for part in PARTS if part not in ("large", "soak")]
SETTINGS = {
    "shared_buffers": "512MB",
    "max_wal_size": "4GB",
    "autovacuum": "off",
    "jit": "off",
    # Planning for 5,000 partitions locks them all.
    "max_locks_per_transaction": 256,
    # A parallel plan shows an estimate divided among its workers, and so rounded.
    "max_parallel_workers_per_gather": 0,
}


def parts(text: str) -> list[str]:
    chosen = text.replace(",", " ").split()
    if not chosen or not set(chosen) <= set(PARTS):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of: {' '.join(PARTS)}")
    return chosen


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benchmarks", description=__doc__)
    parser.add_argument("--file", help="lists, or CSV or TSV files; by default, apt's index")
    cli.add_reading_options(parser)
    parser.add_argument("--parts", type=parts, default=DEFAULT_PARTS, help=" ".join(PARTS))
    parser.add_argument("--rows", type=cli.positive_int, help="sample each column down to this")
    parser.add_argument("--patterns", type=cli.positive_int, default=50, help="of each family")
    parser.add_argument("--repeats", type=cli.positive_int, default=3, help="of each timing")
    parser.add_argument("--duration", type=cli.positive_int, default=600, help="of the soak, in s")
    parser.add_argument("--out", type=cli.user_path, default=CHECKOUT / "results/bench")
    return parser.parse_args()


def main() -> None:
    options = parse()
    cli.check_reading_options(options)
    leave_sudo()
    if options.file:
        whole = columns.from_files(options.file, options.encoding, options.column)
    else:
        whole = columns.from_packages()
    sampled = [column.sample(options.rows) for column in whole]
    listed = ", ".join(f"{column.name} ({len(column.values):,} rows)" for column in sampled)

    failures = []
    with staged(installation.require()) as copy, Cluster(copy, settings=SETTINGS) as cluster:
        bench = Rig(
            cluster,
            sampled,
            Report(options.out, f"{machine(copy)} Columns: {listed}."),
            most_rows=options.rows,
            patterns=options.patterns,
            repeats=options.repeats,
            soak_seconds=options.duration,
        )
        for part in options.parts:
            try:
                cluster.wait_until_ready()
                PARTS[part](bench)
            except (cli.Failure, psycopg.Error) as failure:
                failures.append(f"{part}: {failure}")
    cli.say(f"\nThe results are in {options.out}")
    if failures:
        raise cli.Failure("\n".join(failures))


if __name__ == "__main__":
    cli.run(main)
