"""Aggregates, DISTINCT and windows."""

from scripts.differential.conditions import condition, match
from scripts.differential.draw import Draw, Source
from scripts.differential.endings import any_ending, limit
from scripts.differential.shapes.registry import shape
from scripts.differential.statements import ALL_COLUMNS, Statement


def _matches(draw: Draw) -> tuple[Source, str]:
    """The FROM and WHERE of a search of a table or of a join, and one of its sources."""
    if draw.chance(0.7):
        source = draw.source()
        return source, f"FROM {source} WHERE {condition(draw, source)}"
    source, other = draw.neighbours(2)
    join = f"{source} {draw.pick('JOIN', 'LEFT JOIN')} {other} ON {source.joins(other)}"
    return source, f"FROM {join} WHERE {condition(draw, source, other)}"


def _aggregate(draw: Draw, source: Source) -> str:
    return draw.pick(
        "count(*)",
        f"sum({source.id})",
        f"count(DISTINCT {source.text})",
        f"count(*) FILTER (WHERE {match(draw, source)})",
        f"md5(string_agg({source.text}, ',' ORDER BY {source.id}))",
    )


@shape
def aggregate(draw: Draw) -> Statement:
    source, rows = _matches(draw)
    return Statement(f"SELECT count(*), {_aggregate(draw, source)} {rows}")


@shape
def min_and_max(draw: Draw) -> Statement:
    """The planner may answer these with the first match along an index."""
    source, rows = _matches(draw)
    columns = [
        f"{draw.pick('min', 'max')}({draw.pick(source.id, source.rank, source.text)})"
        for _ in range(draw.randint(1, 2))
    ]
    return Statement(f"SELECT {', '.join(columns)} {rows}")


@shape
def group_by(draw: Draw) -> Statement:
    source, rows = _matches(draw)
    key = draw.pick(source.rank, source.text, source.id)
    grouping = draw.pick(key, key, f"ROLLUP ({key})")
    having = draw.pick("", "", " HAVING count(*) > 1", f" HAVING min({source.text}) ILIKE '%r%'")
    query = f"SELECT {key}, sum({source.id}), {_aggregate(draw, source)} {rows}"
    return any_ending(draw, f"{query} GROUP BY {grouping}{having}", 3)


@shape
def distinct(draw: Draw) -> Statement:
    source, rows = _matches(draw)
    columns = draw.sample([source.rank, source.text, source.label], draw.randint(1, 2))
    return any_ending(draw, f"SELECT DISTINCT {', '.join(columns)} {rows}", len(columns))


@shape
def distinct_on(draw: Draw) -> Statement:
    source, rows = _matches(draw)
    key = draw.pick(source.rank, source.text)
    query = f"SELECT DISTINCT ON ({key}) {key}, {source.id} {rows} ORDER BY {key}, {source.id}"
    return Statement(f"{query} {limit(draw)}" if draw.chance(0.5) else query, ALL_COLUMNS)


@shape
def window(draw: Draw) -> Statement:
    source = draw.source()
    function = draw.pick("row_number()", "count(*)", f"lag({source.id})", f"sum({source.rank})")
    over = draw.pick(
        f"ORDER BY {source.id}",
        f"ORDER BY {source.rank}, {source.id}",
        f"PARTITION BY {source.rank} ORDER BY {source.id} DESC",
    )
    query = (
        f"SELECT {source.id}, {function} OVER ({over}) AS figure"
        f" FROM {source} WHERE {condition(draw, source)}"
    )
    if draw.chance(0.4):
        query = f"SELECT * FROM ({query}) numbered WHERE figure <= {draw.randint(1, 20)}"
    return any_ending(draw, query, 1)
