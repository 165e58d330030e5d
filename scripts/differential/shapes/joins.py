"""Joins of every kind."""

from itertools import pairwise

from scripts.differential.conditions import (
    condition,
    few_rows,
    few_searches,
    match_with_row,
)
from scripts.differential.draw import Draw, Source
from scripts.differential.endings import any_ending
from scripts.differential.shapes.registry import shape
from scripts.differential.shapes.scans import listing
from scripts.differential.statements import Statement
from scripts.differential.tables import CHAIN

KINDS = ["JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]


def joined(draw: Draw, sources: list[Source], kinds: list[str]) -> str:
    """A FROM clause for neighbours, whose ON conditions may have patterns too."""
    clause = str(sources[0])
    for kind, (left, right) in zip(kinds, pairwise(sources), strict=True):
        clause += f" {kind} {right} ON {left.joins(right)}"
        if draw.chance(0.3):
            clause += f" AND {condition(draw, left, right)}"
    return clause


def select(draw: Draw, sources: list[Source], clause: str, where: str) -> Statement:
    """A query for the ids of all the sources, with any ending."""
    first = draw.choice(sources)
    keys = [first.id, *(source.id for source in sources if source is not first)]
    if draw.chance(0.4):
        keys.insert(0, first.rank)
    columns = ", ".join([*keys, draw.choice(sources).text])
    return any_ending(draw, f"SELECT {columns} FROM {clause} WHERE {where}", len(keys))


def _join(draw: Draw, kinds: list[str]) -> Statement:
    sources = draw.neighbours(len(kinds) + 1)
    return select(draw, sources, joined(draw, sources, kinds), condition(draw, *sources))


@shape
def inner_join(draw: Draw) -> Statement:
    return _join(draw, ["JOIN"])


@shape
def left_join(draw: Draw) -> Statement:
    return _join(draw, ["LEFT JOIN"])


@shape
def right_join(draw: Draw) -> Statement:
    return _join(draw, ["RIGHT JOIN"])


@shape
def full_join(draw: Draw) -> Statement:
    return _join(draw, ["FULL JOIN"])


@shape
def three_tables(draw: Draw) -> Statement:
    return _join(draw, draw.choices(KINDS, k=2))


@shape
def nested_join(draw: Draw) -> Statement:
    first, second, third = sources = draw.neighbours(3)
    inner = joined(draw, [second, third], [draw.choice(KINDS)])
    clause = f"{first} {draw.choice(KINDS)} ({inner}) ON {first.joins(second)}"
    return select(draw, sources, clause, condition(draw, *sources))


@shape
def cross_join(draw: Draw) -> Statement:
    left, right = sources = [draw.source(), draw.source()]
    bounds = f"{few_rows(draw, left)} AND {few_rows(draw, right, 60)}"
    where = f"{bounds} AND {condition(draw, *sources)}"
    return select(draw, sources, f"{left} CROSS JOIN {right}", where)


@shape
def self_join(draw: Draw) -> Statement:
    left = draw.source()
    right = draw.source(left.table)
    link = draw.pick(f"{left.id} = {right.id}", f"{left.id} = {right.id} + 1")
    link = draw.pick(link, f"{left.rank} = {right.id}")
    clause = f"{left} {draw.choice(KINDS)} {right} ON {link}"
    return select(draw, [left, right], clause, condition(draw, left, right))


@shape
def long_chain(draw: Draw) -> Statement:
    """It goes from reviews to their authors, and on through the ranks of those to other rows."""
    sources = [draw.source(table) for table in reversed(CHAIN)]
    clause = joined(draw, sources, draw.choices(KINDS, k=2))
    for _ in range(draw.randint(1, 3)):
        further = draw.source()
        clause += f" {draw.pick('JOIN', 'LEFT JOIN')} {further}"
        clause += f" ON {further.id} = {draw.choice(sources).rank}"
        sources.append(further)
    return select(draw, sources, clause, condition(draw, *sources))


def _exists(draw: Draw, operator: str) -> Statement:
    outer, inner = draw.neighbours(2)
    tested = draw.choice([[inner], [inner], [inner, outer]])
    where = f"{operator} (SELECT FROM {inner} WHERE {inner.joins(outer)}"
    where += f" AND {condition(draw, *tested)})"
    if draw.chance(0.5):
        where += f" AND {condition(draw, outer)}"
    return any_ending(draw, *listing(draw, outer, where))


@shape
def semi_join(draw: Draw) -> Statement:
    return _exists(draw, "EXISTS")


@shape
def anti_join(draw: Draw) -> Statement:
    if draw.chance(0.7):
        return _exists(draw, "NOT EXISTS")
    outer, inner = draw.neighbours(2)
    query = (
        f"SELECT {outer.id}, {outer.text} FROM {outer}"
        f" LEFT JOIN {inner} ON {outer.joins(inner)} AND {condition(draw, inner)}"
        f" WHERE {inner.column_towards(outer)} IS NULL AND {condition(draw, outer)}"
    )
    return any_ending(draw, query, 1)


@shape
def join_on_pattern(draw: Draw) -> Statement:
    source = draw.source()
    query = (
        f"SELECT {source.id}, s.id FROM search s {draw.pick('JOIN', 'LEFT JOIN')} {source}"
        f" ON {match_with_row(draw, source)} WHERE {few_searches(draw)}"
    )
    return any_ending(draw, query, 2)
