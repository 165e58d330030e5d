"""Statements that may fail, in a way that no plan can change."""

from scripts.differential import patterns, words
from scripts.differential.conditions import (
    condition,
    few_rows,
    few_searches,
    match,
    match_with_row,
    pattern,
)
from scripts.differential.draw import Draw, quote
from scripts.differential.shapes.registry import shape
from scripts.differential.statements import Statement

INVALID_REGEXES = ["(", "river)", "[a-", "[z-a]", "a{2,1}", "*a", "night\\", "(?z)a", "\\1"]


@shape
def invalid_pattern(draw: Draw) -> Statement:
    """Every row is tried: there is no other condition, no LIMIT and no search of an index."""
    draw.required_settings = {
        "enable_seqscan": "on",
        "enable_indexscan": "off",
        "enable_indexonlyscan": "off",
        "enable_bitmapscan": "off",
    }
    source = draw.source(suffix="")
    draw.role = None

    def unfinished_like() -> str:
        # LIKE notices a last backslash only in a row that matches up to there. A rare word would
        # not do: once its rows are deleted, the planner might still try it on the statistics.
        word = draw.pick("", words.COMMON[0], words.COMMON[1], words.ABSENT[0])
        return quote(f"%{word}\\")

    regex = draw.value("text", lambda: quote(draw.choice(INVALID_REGEXES)))
    test = draw.pick(
        f"{draw.pick('LIKE', 'ILIKE', 'NOT LIKE')} {draw.value('text', unfinished_like)}",
        f"{draw.pick('~', '~*', '!~')} {regex}",
        draw.pick("LIKE '%a%' ESCAPE 'ab'", "SIMILAR TO '%(river%'"),
    )
    return Statement(f"SELECT {source.id} FROM {source} WHERE {source.text} {test}", may_fail=True)


@shape
def invalid_pattern_for_some_rows(draw: Draw) -> Statement:
    """The planner does not try a pattern outside WHERE, so only these rows decide if it fails."""
    source = draw.source()
    unfinished = draw.value("text", lambda: quote(patterns.like(draw) + "\\"))
    regex = draw.value("text", lambda: quote(draw.choice(INVALID_REGEXES)))
    operator = draw.pick("LIKE", "ILIKE", "NOT ILIKE")
    test = draw.pick(
        f"{source.text} {operator} {unfinished}",
        f"lower({source.text}) LIKE {unfinished}",
        f"{source.text} {operator} {draw.pick('ANY', 'ALL')}"
        f" (ARRAY[{pattern(draw, 'like')}, {unfinished}])",
        f"CASE WHEN {match(draw, source)} THEN {source.text} ~ {regex} END",
        f"{source.text} ~* ANY (ARRAY[{pattern(draw, 'regex')}, {regex}])",
    )
    query = f"SELECT {source.id}, {test} FROM {source} WHERE {few_rows(draw, source, 3)}"
    return Statement(query, may_fail=True)


@shape
def invalid_pattern_from_row(draw: Draw) -> Statement:
    """Valid and invalid patterns take turns, and all of the invalid ones raise the same error."""
    source = draw.source()
    query = (
        f"SELECT {source.id}, s.id, {match_with_row(draw, source)} FROM {source}, draft s"
        f" WHERE {few_rows(draw, source, 3)} AND {few_searches(draw)}"
    )
    return Statement(query, may_fail=True)


@shape
def subquery_of_many_rows(draw: Draw) -> Statement:
    """It fails unless at most one row matches."""
    source = draw.source()
    where = f"{source.id} % 40 = {draw.randrange(40)} AND {condition(draw, source)}"
    return Statement(f"SELECT (SELECT {source.id} FROM {source} WHERE {where})", may_fail=True)
