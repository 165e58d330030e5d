"""Subqueries, common table expressions and set operations."""

from scripts.differential.conditions import (
    condition,
    few_rows,
    few_searches,
    match,
    match_with_row,
    pattern,
)
from scripts.differential.draw import Draw, Source
from scripts.differential.endings import any_ending, limit
from scripts.differential.shapes.registry import shape
from scripts.differential.shapes.scans import listing
from scripts.differential.statements import Statement


def _first_rows(draw: Draw, source: Source) -> str:
    """An ending for a subquery, which leaves the plan no choice of rows."""
    order = draw.pick(source.id, f"{source.id} DESC", f"{source.rank}, {source.id}")
    return f"ORDER BY {order} {limit(draw)}"


def all_columns(draw: Draw, source: Source) -> str:
    """A query with all the columns of the source, so that it can take the source's alias."""
    query = f"SELECT {draw.pick('', '', 'DISTINCT ')}* FROM {source}"
    query += f" WHERE {condition(draw, source)}"
    if draw.chance(0.4):
        return f"{query} {_first_rows(draw, source)}"
    return query + draw.pick("", "", " OFFSET 0")


@shape
def scalar_subquery(draw: Draw) -> Statement:
    outer, inner = draw.neighbours(2)
    rows = f"FROM {inner} WHERE {condition(draw, inner)}"
    if draw.chance(0.7):
        rows += f" AND {inner.joins(outer)}"
    subquery = draw.pick(
        f"SELECT count(*) {rows}",
        f"SELECT max({inner.id}) {rows}",
        f"SELECT {inner.text} {rows} ORDER BY {inner.id} LIMIT 1",
    )
    query = f"SELECT {outer.id}, ({subquery}) FROM {outer} WHERE {few_rows(draw, outer)}"
    return any_ending(draw, query, 1)


@shape
def pattern_from_subquery(draw: Draw) -> Statement:
    source = draw.source()
    searches = f"FROM search s WHERE {few_searches(draw)}"
    where = draw.pick(
        f"{source.text} ILIKE (SELECT min(s.pattern) {searches})",
        f"{source.text} ~ (SELECT max(s.regex) {searches})",
        f"{source.text} LIKE ANY (SELECT s.pattern {searches})",
        f"{source.text} NOT ILIKE ALL (ARRAY(SELECT s.pattern {searches}))",
    )
    return any_ending(draw, *listing(draw, source, where))


def _membership(draw: Draw, operator: str) -> Statement:
    outer, inner = draw.neighbours(2)
    subquery = f"SELECT {inner.column_towards(outer)} FROM {inner} WHERE {condition(draw, inner)}"
    if draw.chance(0.3):
        subquery += f" {_first_rows(draw, inner)}"
    where = f"{outer.column_towards(inner)} {operator} ({subquery})"
    if draw.chance(0.6):
        where += f" {draw.pick('AND', 'OR')} {match(draw, outer)}"
    return any_ending(draw, *listing(draw, outer, where))


@shape
def in_subquery(draw: Draw) -> Statement:
    return _membership(draw, "IN")


@shape
def not_in_subquery(draw: Draw) -> Statement:
    return _membership(draw, "NOT IN")


@shape
def exists_as_value(draw: Draw) -> Statement:
    """The subquery stops at its first row, and may be started again with another pattern."""
    source = draw.source()
    if draw.chance(0.5):
        return Statement(f"SELECT EXISTS (SELECT FROM {source} WHERE {condition(draw, source)})")
    subquery = f"SELECT FROM {source} WHERE {match_with_row(draw, source)}"
    return Statement(f"SELECT s.id, EXISTS ({subquery}) FROM search s WHERE {few_searches(draw)}")


@shape
def subquery_in_from(draw: Draw) -> Statement:
    outer, inner = draw.neighbours(2)
    query = (
        f"SELECT {outer.id}, {inner.id}, {inner.text} FROM {outer}"
        f" {draw.pick('JOIN', 'LEFT JOIN', 'FULL JOIN')} ({all_columns(draw, inner)}) {inner.alias}"
        f" ON {outer.joins(inner)} WHERE {condition(draw, outer, inner)}"
    )
    return any_ending(draw, query, 2)


@shape
def lateral(draw: Draw) -> Statement:
    outer, inner = draw.neighbours(2)
    link = draw.pick(inner.joins(outer), f"{inner.rank} >= {outer.rank}")
    subquery = f"SELECT * FROM {inner} WHERE {link} AND {condition(draw, inner)}"
    query = (
        f"SELECT {outer.id}, {inner.id}, {inner.text} FROM {outer} {draw.pick('', 'LEFT ')}JOIN"
        f" LATERAL ({subquery} {_first_rows(draw, inner)}) {inner.alias} ON true"
        f" WHERE {few_rows(draw, outer)}"
    )
    return any_ending(draw, query, 2)


@shape
def lateral_with_pattern(draw: Draw) -> Statement:
    source = draw.source()
    subquery = f"SELECT * FROM {source} WHERE {match_with_row(draw, source)}"
    query = (
        f"SELECT s.id, {source.id} FROM search s {draw.pick('', 'LEFT ')}JOIN"
        f" LATERAL ({subquery} {_first_rows(draw, source)}) {source.alias} ON true"
        f" WHERE {few_searches(draw)}"
    )
    return any_ending(draw, query, 2)


def _cte(draw: Draw, materialized: str) -> Statement:
    outer, inner = draw.neighbours(2)
    where = condition(draw, outer, inner)
    if draw.chance(0.3):
        # Two scans then share the rows, and each may stop early.
        where += f" AND {inner.id} > (SELECT min(id) FROM found)"
    query = (
        f"WITH found AS {materialized}({all_columns(draw, inner)})"
        f" SELECT {inner.id}, {outer.id}, {inner.text}"
        f" FROM found {inner.alias} JOIN {outer} ON {outer.joins(inner)} WHERE {where}"
    )
    return any_ending(draw, query, 2)


@shape
def plain_cte(draw: Draw) -> Statement:
    return _cte(draw, draw.pick("", "NOT MATERIALIZED "))


@shape
def materialized_cte(draw: Draw) -> Statement:
    return _cte(draw, "MATERIALIZED ")


@shape
def recursive_cte(draw: Draw) -> Statement:
    start = draw.source()
    step = draw.source(start.table)
    query = (
        f"WITH RECURSIVE walk (id, depth) AS (SELECT {start.id}, 0 FROM {start}"
        f" WHERE {few_rows(draw, start, 40)} AND {condition(draw, start)}"
        f" {draw.pick('UNION', 'UNION ALL')} SELECT {step.id}, depth + 1"
        f" FROM walk JOIN {step} ON {step.id} = walk.id / 2"
        f" WHERE depth < 4 AND {condition(draw, step)}) SELECT id, depth FROM walk"
    )
    return any_ending(draw, query, 2)


@shape
def set_operation(draw: Draw) -> Statement:
    left = draw.source()
    arms = []
    for source in (left, draw.source(draw.choice([left.table, None]))):
        arm = f"SELECT {source.id}, {source.rank} FROM {source} WHERE {condition(draw, source)}"
        arms.append(f"({arm} {_first_rows(draw, source)})" if draw.chance(0.25) else arm)
    operator = draw.pick("UNION", "UNION", "INTERSECT", "EXCEPT") + draw.pick("", " ALL")
    return any_ending(draw, f" {operator} ".join(arms), 2)


@shape
def search_of_union(draw: Draw) -> Statement:
    """The planner pushes the condition down into both tables."""
    first, second = draw.source(), draw.source()
    arms = [f"SELECT {source.id}, {source.text}::text FROM {source}" for source in (first, second)]
    operator = draw.pick("LIKE", "ILIKE", "NOT LIKE")
    query = (
        f"SELECT id, content FROM ({' UNION ALL '.join(arms)}) both_tables (id, content)"
        f" WHERE content {operator} {pattern(draw, 'like')}"
    )
    return any_ending(draw, query, 2)
