"""Searches through views, row security, privileges and functions."""

from dataclasses import replace

from scripts.differential.conditions import condition, few_searches, match_with_row, pattern
from scripts.differential.draw import Draw, Source
from scripts.differential.endings import any_ending, page
from scripts.differential.shapes.joins import select
from scripts.differential.shapes.ors import any_of
from scripts.differential.shapes.registry import shape
from scripts.differential.shapes.scans import listing
from scripts.differential.statements import Statement
from scripts.differential.tables import BOOK, GUEST, VISITOR


@shape
def view(draw: Draw) -> Statement:
    source = draw.source(suffix="_view")
    return any_ending(draw, *listing(draw, source, condition(draw, source)))


def _guarded(draw: Draw, suffix: str) -> Statement:
    """A query that fails if one of its conditions is tried on a hidden row."""
    source = draw.source(suffix=suffix)
    if draw.chance(0.6):
        where = f"pry({source.label}) AND {condition(draw, source)}"
        return any_ending(draw, *listing(draw, source, where))
    query = (
        f"SELECT {source.id}, s.id FROM draft{suffix} s"
        f" JOIN {source} ON {match_with_row(draw, source)} WHERE {few_searches(draw)}"
    )
    if draw.chance(0.5):
        query += " AND ('the river' ~* s.regex OR 'the night' NOT LIKE s.pattern)"
    return any_ending(draw, query, 2)


@shape
def security_barrier(draw: Draw) -> Statement:
    return _guarded(draw, "_barrier")


@shape
def row_security(draw: Draw) -> Statement:
    draw.role = VISITOR
    return _guarded(draw, "")


@shape
def limited_privileges(draw: Draw) -> Statement:
    """It fails if it names a column or a table that the role may not read."""
    draw.role = GUEST
    left, right = sources = draw.neighbours(2, draw.pick("", "_view"))
    clause = f"{left} {draw.pick('JOIN', 'LEFT JOIN')} {right} ON {left.joins(right)}"
    return replace(select(draw, sources, clause, any_of(draw, sources)), may_fail=True)


@shape
def volatile_condition(draw: Draw) -> Statement:
    """The plan decides which rows are tested, but no plan tests one twice."""
    source = draw.source()
    where = f"{condition(draw, source)} AND only_once({source.id})"
    return replace(page(draw, *listing(draw, source, where)), is_volatile=True)


@shape
def volatile_column(draw: Draw) -> Statement:
    """PostgreSQL calls the function after any sort, and only until the page is full."""
    source = draw.source()
    query = (
        f"SELECT {source.rank}, {source.id}, announced({source.id})"
        f" FROM {source} WHERE {condition(draw, source)}"
    )
    return replace(page(draw, query, 2), is_volatile=True)


@shape
def function_as_table(draw: Draw) -> Statement:
    function = draw.pick("books_like", "first_books", "last_books")
    source = Source(BOOK, f"{function}({pattern(draw, 'like')})", "b")
    where = condition(draw, source) if draw.chance(0.4) else "true"
    return any_ending(draw, *listing(draw, source, where))


@shape
def function_as_condition(draw: Draw) -> Statement:
    source = draw.source()
    where = f"matches({source.text}, {pattern(draw, 'like')})"
    return any_ending(draw, *listing(draw, source, where))


@shape
def function_for_each_row(draw: Draw) -> Statement:
    """The function's plan is kept from one pattern to the next, for more than five calls."""
    call = draw.pick(
        "first_review(s.regex)", "(first_books(s.pattern)).id", "(last_books(s.pattern)).id"
    )
    return Statement(f"SELECT s.id, {call} FROM search s WHERE s.id % 3 = {draw.randrange(3)}")
