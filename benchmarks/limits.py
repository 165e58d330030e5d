"""Input at and past each stated limit, on a server whose memory and time are capped."""

import re
import time
from dataclasses import dataclass, replace

import psycopg

from benchmarks import rig
from benchmarks.report import Row
from benchmarks.rig import Rig
from scripts.cli import Failure, say
from scripts.harness.cluster import Cluster
from scripts.harness.session import Session
from scripts.patterns import quote

VALUE_BYTES = 32 << 20
PATTERN_BYTES = 1000
REGEX_NESTING = 32
EXPRESSION_BYTES = 2000
ADDRESS_SPACE_MB = 1536
TIMEOUT_SECONDS = 60
ROWS = 20_000
# Errors of these classes are not refusals: out of resources, timed out, internal.
FAILURE_CLASSES = ("53", "57", "XX")


@dataclass(frozen=True)
class Case:
    limit: str
    size: str
    statement: str
    setup: str = ""


def value_case(size: int) -> Case:
    # Digests, so that the value neither compresses away nor repeats itself.
    text = f"string_agg(md5(i::text), '') FROM generate_series(0, {size} / 32) i"
    setup = f"""
        DROP TABLE IF EXISTS wide;
        CREATE TABLE wide AS SELECT left((SELECT {text}), {size}) AS value UNION ALL SELECT 'a'"""
    return Case("value", f"{size:,} bytes", "SELECT build_like_stats('wide', 'value')", setup)


def estimate_case(limit: str, size: str, pattern: str, operator: str) -> Case:
    call = f"like_estimate('item', 'value', {quote(pattern)}, '{operator}')"
    return Case(limit, size, f"SELECT source FROM {call}")


def pattern_case(size: int) -> Case:
    return estimate_case("pattern", f"{size:,} bytes", ("%e_" * size)[: size - 1] + "%", "LIKE")


def nesting_case(depth: int) -> Case:
    return estimate_case("regex nesting", f"{depth:,} deep", "(" * depth + "e" + ")" * depth, "~")


def expression_case(size: int) -> Case:
    # Written as the server prints it, since the limit also applies to that form.
    start, end = "(value || '", "'::text)"
    expression = start.ljust(size - len(end), "x") + end
    call = f"SELECT build_like_stats('few', {quote(expression)})"
    setup = "CREATE TABLE IF NOT EXISTS few AS TABLE item LIMIT 100"
    return Case("expression", f"{size:,} bytes", call, setup)


def budget_case(size: str) -> Case:
    return Case("budget", size, f"SELECT build_like_stats('item', 'value', max_size => '{size}')")


def cases() -> list[Case]:
    return [
        *map(value_case, (VALUE_BYTES, VALUE_BYTES + 1)),
        *map(pattern_case, (PATTERN_BYTES, PATTERN_BYTES + 1, 100 * PATTERN_BYTES)),
        *map(nesting_case, (REGEX_NESTING, REGEX_NESTING + 1, 10 * REGEX_NESTING)),
        *map(expression_case, (EXPRESSION_BYTES, EXPRESSION_BYTES + 1, 100 * EXPRESSION_BYTES)),
        *map(budget_case, ("1kB", "2kB", "512MB", "513MB")),
    ]


def attempt(cluster: Cluster, database: str, case: Case) -> Row:
    cluster.wait_until_ready()
    cluster.psql(case.setup, database)
    with Session.open(cluster, database) as session:
        session.set("statement_timeout", f"{TIMEOUT_SECONDS}s")
        start = time.perf_counter()
        try:
            outcome = str(session.value(case.statement))
        except psycopg.Error as error:
            failed = error.sqlstate is None or error.sqlstate.startswith(FAILURE_CLASSES)
            outcome = f"{'FAILED' if failed else 'refused'}: {error.diag.message_primary or error}"
        elapsed = time.perf_counter() - start
        peak = "" if session.closed else rig.backend_kb(session, "status", "VmHWM") // 1024
    outcome = re.sub("x{10,}", "x…", outcome)  # The padding of a long expression.
    measured: Row = {"ms": 1000 * elapsed, "peak MiB": peak, "outcome": outcome}
    return {"limit": case.limit, "input": case.size} | measured


def run(bench: Rig) -> None:
    say("limits")
    with (
        Cluster(bench.cluster.installation, limits={"as": ADDRESS_SPACE_MB << 20}) as capped,
        replace(bench, cluster=capped).database(bench.columns[0].sample(ROWS)) as session,
    ):
        rig.build(session)
        database = session.info.dbname
        rows = [attempt(capped, database, case) for case in cases()]
    caption = (
        f"Each in a new connection with {ADDRESS_SPACE_MB:,} MiB of address space and"
        f" {TIMEOUT_SECONDS} s. For a pattern, the outcome is the source of its estimate."
    )
    bench.report.table("limits", caption, rows)
    if any(str(row["outcome"]).startswith("FAILED") for row in rows):
        raise Failure("some input was neither handled nor refused; see the table")
