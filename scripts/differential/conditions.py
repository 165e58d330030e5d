"""Conditions for WHERE and ON. None of them can raise an error."""

import re
from collections.abc import Callable
from functools import partial
from random import Random

from scripts.differential import patterns, words
from scripts.differential.draw import Draw, Source, quote
from scripts.differential.tables import RANKS, SEARCHES

# Each field of a form is {text}, {likes}, or one of these kinds of pattern.
PATTERNS: dict[str, Callable[[Random], str]] = {
    "like": patterns.like,
    "like_with_bang": partial(patterns.like, escape="!"),
    "like_word": patterns.like_word,
    "regex": patterns.regex,
    "unindexed_regex": patterns.unindexed_regex,
    "similar": patterns.similar,
    "word": words.sought_word,
}
FORMS = [
    *["{text} LIKE {like}"] * 7,
    *["{text} ILIKE {like}"] * 7,
    "{text} NOT LIKE {like}",
    "{text} NOT ILIKE {like}",
    "{text} LIKE {like_with_bang} ESCAPE '!'",
    "{text} ILIKE {like_with_bang} ESCAPE '!'",
    "{text} LIKE {like} ESCAPE ''",
    "{text} ILIKE '%' || {like_word} || '%'",
    "{text} LIKE concat({like_word}, '%')",
    '{text} COLLATE "C" ILIKE {like}',
    "lower({text}) LIKE lower({like})",
    "lower({text}) LIKE {like}",
    "lower({text}) ILIKE {like}",
    "upper({text}::text) LIKE upper({like})",
    "upper({text}) NOT LIKE upper({like}) ESCAPE '\\'",
    "coalesce({text}, '') ILIKE {like}",
    "{text} LIKE ANY ({likes})",
    "{text} ILIKE ANY ({likes})",
    "lower({text}) LIKE ANY ({likes})",
    "{text} ILIKE ANY (ARRAY[{like}, {like}])",
    "{text} ILIKE ALL ({likes})",
    "{text} NOT LIKE ALL ({likes})",
    "{text} NOT ILIKE ANY ({likes})",
    *["{text} ~ {regex}", "{text} ~* {regex}"] * 2,
    "({text} || '') ~* {unindexed_regex}",
    "{text} !~ {regex}",
    "{text} !~* {regex}",
    "{text} ~* ANY (ARRAY[{regex}, {regex}])",
    "{text} SIMILAR TO {similar}",
    "{text} NOT SIMILAR TO {similar}",
    "{text} ^@ {word}",
    "starts_with({text}, {word})",
    "strpos({text}, {word}) > 0",
    "position({word} IN {text}) = 0",
]
FORMS_SINCE_15 = ["regexp_like({text}, {regex})", "regexp_like({text}, {regex}, 'i')"]
FORMS_WITH_ICU = [
    "{text}::text COLLATE turkish ILIKE {like}",
    "{text}::text COLLATE turkish ~* {unindexed_regex}",
    "lower({text}::text COLLATE lithuanian) LIKE lower({like})",
    "upper({text}::text COLLATE turkish) LIKE upper({like})",
]
# Under a nondeterministic collation, a match on a long text can take minutes.
FORMS_WITH_ICU_SINCE_18 = ["left({text}, 12) COLLATE ignoring_case LIKE {like}"]
FORMS_IN_UTF8_SINCE_18 = ["casefold({text}) LIKE casefold({like})"]
LABEL_PATTERNS = ["new", "NEW%", "%w", "% ", "%e%", "old_%"]
# The pattern comes from a row of the table `search` or `draft`, whose alias is s.
ROW_FORMS = [
    "{text} LIKE s.pattern",
    "{text} ILIKE s.pattern",
    "{text} NOT ILIKE s.pattern",
    "lower({text}) LIKE lower(s.pattern)",
    "{text} ILIKE '%' || s.word || '%'",
    "{text} LIKE ANY (ARRAY[s.pattern, {like}])",
    "{text} ~ s.regex",
    "{text} ~* s.regex",
    "strpos({text}, s.word) > 0",
]


def pattern(draw: Draw, kind: str) -> str:
    """A constant or a parameter for one of the PATTERNS."""
    return draw.value("text", partial(_pattern_value, draw, kind))


def match(draw: Draw, source: Source) -> str:
    """One pattern on one of the source's texts."""
    if draw.chance(0.02):
        # The labels have few values, and those of one table are padded with blanks.
        return f"{source.label} {draw.pick('LIKE', 'ILIKE')} {quote(draw.choice(LABEL_PATTERNS))}"
    return _fill(draw, draw.choice(_forms(draw)), source)


def match_with_row(draw: Draw, source: Source) -> str:
    return _fill(draw, draw.choice(ROW_FORMS), source)


def comparison(draw: Draw, source: Source) -> str:
    """A test that has no pattern."""
    rank = draw.randrange(RANKS)
    return draw.pick(
        f"{source.rank} = {rank}",
        f"{source.rank} < {rank}",
        f"{source.rank} >= {rank}",
        f"{source.rank} IN ({rank}, 1, 7)",
        f"{source.rank} IS NOT NULL",
        f"{source.text} IS NULL",
        f"{source.label} = 'new'",
        f"{source.id} > {draw.randrange(source.table.rows)}",
        f"{source.id} % 3 = 1",
    )


def condition(draw: Draw, *sources: Source) -> str:
    """One or more patterns, perhaps with other tests, each on any of the sources."""
    form = draw.pick(
        *["{match}"] * 9,
        *["{match} AND {comparison}"] * 2,
        *["({match} OR {match})"] * 2,
        "{match} AND {match}",
        "({match} OR {comparison})",
        "({match} OR {match} OR {match})",
        "({match} OR {match}) AND ({match} OR {match})",
        "({match} AND {comparison} OR {match} AND {comparison})",
        "NOT ({match} AND {match})",
        "({match}) IS NOT TRUE",
    )
    parts = {"{match}": match, "{comparison}": comparison}
    return re.sub(r"{\w+}", lambda field: parts[field[0]](draw, draw.choice(sources)), form)


def few_rows(draw: Draw, source: Source, count: int = 10) -> str:
    """Bounds the work of a statement that may scan another table for each row of this one."""
    first = draw.randint(1, source.table.rows - count)
    return f"{source.id} BETWEEN {first} AND {first + count - 1}"


def few_searches(draw: Draw) -> str:
    first = draw.randint(1, SEARCHES - 3)
    return f"s.id BETWEEN {first} AND {first + 3}"


def _forms(draw: Draw) -> list[str]:
    abilities = draw.abilities
    forms = list(FORMS)
    if abilities.major >= 15:
        forms += FORMS_SINCE_15
    if abilities.has_icu:
        forms += FORMS_WITH_ICU
    if abilities.has_icu and abilities.major >= 18:
        forms += FORMS_WITH_ICU_SINCE_18
    if draw.locale.encoding == "UTF8" and abilities.major >= 18:
        forms += FORMS_IN_UTF8_SINCE_18
    return forms


def _fill(draw: Draw, form: str, source: Source) -> str:
    def replacement(field: re.Match[str]) -> str:
        if field[1] == "text":
            both = f"({source.text} || ' ' || {source.other_text})"
            return draw.choices([source.text, source.other_text, both], [6, 3, 1])[0]
        if field[1] == "likes":
            return draw.value("text[]", partial(_array_value, draw))
        return pattern(draw, field[1])

    return re.sub(r"{(\w+)}", replacement, form)


def _pattern_value(draw: Draw, kind: str) -> str:
    return "NULL::text" if draw.chance(0.01) else quote(PATTERNS[kind](draw))


def _array_value(draw: Draw) -> str:
    (length,) = draw.choices([0, 1, 2, 3, 6, 40], [2, 3, 6, 5, 3, 1])
    values = [_pattern_value(draw, "like") for _ in range(length)]
    return f"ARRAY[{', '.join(values)}]::text[]"
