"""The queries to run, and the columns that they search."""

import re
from collections.abc import Iterator
from pathlib import Path

import psycopg

from benchmarks.job import dataset
from scripts.cli import Failure
from scripts.harness.session import Plan, Session
from scripts.textfile import read_lines

# As EXPLAIN VERBOSE prints a LIKE on a column: `t.title ~~`, or `(n.gender)::text !~~`.
SEARCH = re.compile(r"(\w+)\.(\w+)(?:\)::text)? !?~~")


def from_folder(folder: Path) -> dict[str, str]:
    """The files that hold a query, by name, in the benchmark's order: 1a, 1b, ..., 10a."""
    if not folder.is_dir():
        raise Failure(f"QUERIES={folder} is not a folder")
    paths = sorted(folder.glob("*.sql"), key=lambda path: _natural(path.stem))
    texts = {path.stem: "\n".join(read_lines(path, hint="Save it as UTF-8.")) for path in paths}
    is_query = re.compile(r"(\s|--.*\n|/\*(?s:.*?)\*/)*(SELECT|WITH)\b", re.IGNORECASE).match
    queries = {name: text for name, text in texts.items() if is_query(text)}
    if not queries:
        raise Failure(f"{folder} has no .sql file that holds a SELECT")
    return queries


def generated(session: Session) -> dict[str, str]:
    session.execute(dataset.script("queries"))
    views = "SELECT viewname, definition FROM pg_views WHERE schemaname = 'query' ORDER BY 1"
    return dict(session.rows(views))


def select(queries: dict[str, str], names: list[str]) -> dict[str, str]:
    if unknown := [name for name in names if name not in queries]:
        raise Failure(f"no query is named {', '.join(unknown)}; there are {', '.join(queries)}")
    return {name: query for name, query in queries.items() if name in names or not names}


def tables_and_searched_columns(
    session: Session, queries: dict[str, str]
) -> tuple[list[str], list[tuple[str, str]]]:
    """The tables that the queries read, and the table and column of each LIKE.

    Asking the planner also checks every query.
    """
    read: set[str] = set()
    columns = set()
    for name, query in queries.items():
        try:
            with session.transaction():
                session.execute("SET TRANSACTION READ ONLY")
                plan = session.explain(query, options="VERBOSE")["Plan"]
        except psycopg.Error as error:
            raise Failure(f"query {name} does not run: {error}") from error
        tables = {n["Alias"]: n["Relation Name"] for n in nodes(plan) if "Relation Name" in n}
        found = SEARCH.findall(str(plan))
        columns |= {(tables[alias], column) for alias, column in found if alias in tables}
        read.update(tables.values())
    return sorted(read), sorted(columns)


def nodes(plan: Plan) -> Iterator[Plan]:
    yield plan
    for child in plan.get("Plans", []):
        yield from nodes(child)


def _natural(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)
