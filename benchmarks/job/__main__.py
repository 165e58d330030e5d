"""Run the Join Order Benchmark on your copy of its data, or its like on generated data."""

import argparse
import hashlib
import shlex

from benchmarks.job import dataset, summary, workload
from benchmarks.job.experiment import Experiment
from benchmarks.job.journal import Journal
from benchmarks.report import Report, machine, memory_bytes
from scripts import CHECKOUT, cli
from scripts.harness import installation
from scripts.harness.accounts import leave_sudo
from scripts.harness.cluster import Cluster
from scripts.harness.session import Session
from scripts.harness.staging import staged

DEFAULT_SCALE = 10
REAL_TIMEOUT_SECONDS = 120
GENERATED_TIMEOUT_SECONDS = 20
SETTINGS = {
    "shared_buffers": f"{min(4096, memory_bytes() // 4 >> 20)}MB",
    "work_mem": "256MB",
    "maintenance_work_mem": "512MB",
    "max_wal_size": "4GB",
    # These would move times for reasons other than the estimates.
    "autovacuum": "off",
    "geqo": "off",
    "jit": "off",
    "max_parallel_workers_per_gather": "0",
}


def settings(text: str) -> dict[str, str]:
    assignments = [item.partition("=") for item in shlex.split(text)]
    if not all(name.replace(".", "_").isidentifier() and is_ for name, is_, _ in assignments):
        raise argparse.ArgumentTypeError("expected name=value, as in 'work_mem=1GB geqo=on'")
    return {name: value for name, _, value in assignments}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benchmarks.job", description=__doc__)
    parser.add_argument("--imdb", type=cli.user_path, help="the folder of the 21 CSV files")
    parser.add_argument("--queries", type=cli.user_path, help="the folder of 1a.sql and the rest")
    parser.add_argument("--scale", type=cli.positive_int, help="of the generated data")
    parser.add_argument("--only", type=str.split, default=[], help="names of queries")
    parser.add_argument("--repeats", type=cli.positive_int, default=3)
    parser.add_argument("--timeout", type=cli.positive_int, help="seconds a query")
    parser.add_argument("--settings", type=settings, default={}, help="of the server")
    parser.add_argument("--out", type=cli.user_path, help="the folder for the results")
    options = parser.parse_args()
    if options.imdb and not options.queries:
        raise cli.Failure("give both IMDB= and QUERIES=, or leave IMDB= out for generated data")
    if options.imdb and options.scale:
        raise cli.Failure("SCALE= is for generated data, and cannot go with IMDB=")
    if options.timeout is None:
        options.timeout = REAL_TIMEOUT_SECONDS if options.imdb else GENERATED_TIMEOUT_SECONDS
    return options


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def main() -> None:
    options = parse()
    leave_sudo()
    scale = options.scale or DEFAULT_SCALE
    files = dataset.csv_files(options.imdb) if options.imdb else {}
    queries: dict[str, str] = {}
    if options.queries:
        queries = workload.select(workload.from_folder(options.queries), options.only)
    if options.imdb:
        sizes = {table: path.stat().st_size for table, path in files.items()}
        title = f"Join Order Benchmark on {sum(sizes.values()) / 1e6:,.0f} MB of CSV files"
        inputs = repr([sizes, queries])
    else:
        unlike = "data" if queries else "data or queries"
        title = f"Generated data at scale {scale}, not the Join Order Benchmark's {unlike}"
        scripts = [dataset.script(name) for name in ("data", "famous", "queries")]
        inputs = repr([scale, options.only, scripts, queries])
    folder = options.out or CHECKOUT / "results" / ("job" if options.imdb else "job-generated")
    server = SETTINGS | options.settings

    with staged(installation.require()) as copy, Cluster(copy, settings=server) as cluster:
        journal = Journal(
            folder,
            {
                "data or queries": digest(inputs.encode()),
                "extension code": digest(copy.library.read_bytes()),
                "hardware or PostgreSQL": machine(copy),
                "server settings": server,
                "timeout": options.timeout,
            },
        )
        cli.say(title)
        if journal.pairs:
            cli.say(f"Going on from the {len(journal.pairs)} measurements in {folder}")
        with Session.open(cluster) as session:
            if options.imdb:
                dataset.load(session, files)
            else:
                dataset.generate(session, scale)
                queries = queries or workload.select(workload.generated(session), options.only)
            session.execute("CREATE EXTENSION pg_like_stats")
            tables, columns = workload.tables_and_searched_columns(session, queries)
            experiment = Experiment(session, queries, columns, tables, options.timeout)
            experiment.run(options.repeats, journal)
        repeats = max(pair.repeat for pair in journal.pairs)
        report = Report(folder, f"{title}. Repeats: {repeats}. {machine(copy)}")

    summary.write(report, journal.pairs, title)
    cli.say(f"\nThe results are in {folder}")
    if wrong := sorted({pair.query for pair in journal.pairs if pair.outcome == "results differ"}):
        raise cli.Failure(f"the results differ from stock's for {', '.join(wrong)}")


if __name__ == "__main__":
    cli.run(main)
