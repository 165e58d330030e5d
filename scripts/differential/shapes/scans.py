"""Searches of one table."""

from scripts.differential import endings
from scripts.differential.conditions import comparison, condition, match
from scripts.differential.draw import Draw, Source
from scripts.differential.shapes.registry import shape
from scripts.differential.statements import Statement
from scripts.differential.tables import REVIEW


def listing(draw: Draw, source: Source, where: str) -> tuple[str, int]:
    """A query for the rows that pass, and the number of its keys, as the endings take them."""
    keys = draw.choice([[source.id], [source.rank, source.id], [source.text, source.id]])
    columns = keys + draw.choice([[], [source.text], [f"{source.other_text}::text"]])
    return f"SELECT {', '.join(columns)} FROM {source} WHERE {where}", len(keys)


def _search(draw: Draw) -> tuple[str, int]:
    source = draw.source()
    return listing(draw, source, condition(draw, source))


@shape
def plain_search(draw: Draw) -> Statement:
    return endings.unordered(draw, *_search(draw))


@shape
def sorted_search(draw: Draw) -> Statement:
    return endings.in_order(draw, *_search(draw))


@shape
def page(draw: Draw) -> Statement:
    return endings.page(draw, *_search(draw))


@shape
def page_with_ties(draw: Draw) -> Statement:
    return endings.page_with_ties(draw, *_search(draw))


@shape
def page_of_partial_order(draw: Draw) -> Statement:
    return endings.page_of_partial_order(draw, *_search(draw))


@shape
def limit_alone(draw: Draw) -> Statement:
    return endings.limit_alone(draw, *_search(draw))


@shape
def match_as_value(draw: Draw) -> Statement:
    """Outside WHERE, false and NULL can be told apart."""
    source = draw.source()
    query = (
        f"SELECT {source.id}, {match(draw, source)},"
        f" CASE WHEN {condition(draw, source)} THEN {source.text} END"
        f" FROM {source} WHERE {comparison(draw, source)}"
    )
    return endings.any_ending(draw, query, 1)


@shape
def partitions(draw: Draw) -> Statement:
    """Some are pruned while planning, and some as the statement starts or runs."""
    source = draw.source(REVIEW, draw.pick("", "", "", "_middle", "_late"))
    bound = draw.value("integer", lambda: str(draw.randrange(REVIEW.rows)))
    bound = draw.pick(bound, f"(SELECT {bound})")
    where = f"{source.id} {draw.pick('<', '>=')} {bound} AND {condition(draw, source)}"
    return endings.any_ending(draw, *listing(draw, source, where))
