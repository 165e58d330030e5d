"""Statements in which a plan switch stops its first plan after any number of steps."""

from scripts.differential import endings
from scripts.differential.conditions import condition, few_searches, match, match_with_row
from scripts.differential.draw import Draw
from scripts.differential.settings import forced_switch, parallel_settings
from scripts.differential.shapes.joins import KINDS, joined
from scripts.differential.shapes.registry import shape
from scripts.differential.statements import Statement
from scripts.differential.tables import BOOK, REVIEW


def _force(draw: Draw) -> None:
    draw.required_settings |= forced_switch(draw)
    # A role that gets stock's estimates gets no switch.
    draw.role = None


@shape
def switch_over_join(draw: Draw) -> Statement:
    _force(draw)
    if draw.chance(0.3):
        draw.required_settings |= parallel_settings(draw)
    sources = draw.neighbours(draw.randint(2, 3))
    clause = joined(draw, sources, [draw.choice(KINDS) for _ in sources[1:]])
    keys = ", ".join(source.id for source in draw.sample(sources, len(sources)))
    query = f"SELECT {keys} FROM {clause} WHERE {match(draw, draw.choice(sources))}"
    return draw.choice([endings.page, endings.page_with_ties, endings.limit_alone])(
        draw, query, len(sources)
    )


@shape
def switch_that_must_invent_no_row(draw: Draw) -> Statement:
    """It divides by zero for a review that has no book, or for a group that is cut short."""
    _force(draw)
    review, book = draw.source(REVIEW, ""), draw.source(BOOK, "")
    if draw.chance(0.5):
        has_book = f"{review.alias}.book_id IN (SELECT id FROM book)"
        query = (
            f"SELECT {review.id}, 1 / ({book.id} IS NOT NULL)::integer FROM {review}"
            f" LEFT JOIN {book} ON {review.joins(book)} WHERE {has_book} AND {match(draw, review)}"
        )
    else:
        query = (
            f"SELECT {book.id}, 1 / (count(*) / 3)::integer FROM {book}"
            f" JOIN (VALUES (1), (2), (3)) thrice ON true WHERE {match(draw, book)} GROUP BY 1"
        )
    return endings.page(draw, query, 1)


@shape
def switch_that_is_rescanned(draw: Draw) -> Statement:
    """What a stopped plan has hashed, sorted or remembered is of no use to its next run."""
    _force(draw)
    first, second = sources = draw.neighbours(2)
    where = match_with_row(draw, first)
    if draw.chance(0.5):
        where += f" AND {condition(draw, second)}"
    if draw.chance(0.5):
        # This prunes the partitions of the reviews anew for each run.
        where += f" AND {draw.choice(sources).id} {draw.pick('<', '>')} s.id * 100"
    rows = f"FROM {joined(draw, sources, [draw.choice(KINDS)])} WHERE {where}"
    page = f"SELECT ({first.id}, {second.id})::text {rows} ORDER BY {first.id}, {second.id} LIMIT 5"
    value = draw.pick(f"ARRAY({page})::text", f"EXISTS (SELECT {rows})")
    return Statement(f"SELECT s.id, {value} FROM search s WHERE {few_searches(draw)}")


@shape
def switch_that_is_interrupted(draw: Draw) -> Statement:
    """The first match ends the statement, in whichever plan is running by then."""
    _force(draw)
    source = draw.source(suffix="")
    interruption = f"{draw.pick('cancel', 'fail')}({source.id})"
    query = f"SELECT {source.id} FROM {source} WHERE {match(draw, source)} AND {interruption}"
    return Statement(f"{query} ORDER BY 1 LIMIT 5", 1, may_fail=True)
