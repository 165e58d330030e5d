"""Ways to run a query with and without fast matching, and to draw patterns from values."""

import random
import re

from psycopg import Error

LETTERS = "abABsSſßẞiIİıkKK\u0307\u0301ÌσςΣάιΉпПрРéÉ语𐐀𐐨1 .%_\\\n"
CLASSES = [r"[\s\S]", ".", r"\d", r"\w", r"\s", r"\W", "[ab]", "[^aσ]", "[a-s]", "[[:upper:]]"]
CLASSES += ["[ıİß]", "[0-9]", "[п-р]"]


def outcome(db, query: str, params=None) -> object:
    """The rows, or the error."""
    try:
        return db.rows(query, params)
    except Error as error:
        return error.sqlstate, error.diag.message_primary


def decided_share(db, query: str, params=None) -> float:
    """Asserts that the outcome is stock's, and returns the share of values that we can decide."""
    db.execute("SET like_stats.fast_match = off")
    expected = outcome(db, query, params)
    db.execute("SET like_stats.fast_match = on")
    assert outcome(db, query, params) == expected, (query, params)
    db.execute("SET like_stats.debug_always_match = on; SET client_min_messages = debug1")
    db.notices.clear()
    found = outcome(db, query, params)
    counts = re.findall(r"fast matching decided (\d+) of (\d+)", " ".join(db.notices))
    db.execute("RESET client_min_messages; RESET like_stats.debug_always_match")
    assert found == expected, (query, params)
    return sum(int(decided) for decided, _ in counts) / max(sum(int(n) for _, n in counts), 1)


def piece(draw: random.Random, values: list[str]) -> str:
    """Part of a value, perhaps in another case, so that many patterns match something."""
    value = draw.choice(values)
    start = draw.randrange(len(value) + 1)
    text = value[start : start + draw.randint(1, 3)]
    return draw.choice([text, text, text.lower(), text.upper()])


def like_pattern(draw: random.Random, values: list[str]) -> str:
    def literal() -> str:
        return "".join("\\" + c if c in "%_\\" else c for c in piece(draw, values))

    middle = [draw.choice([literal(), literal(), "_", "%"]) for _ in range(draw.randint(1, 3))]
    return "".join([draw.choice(["", "%", "%"]), *middle, draw.choice(["", "%", "%"])])


def regex_pattern(draw: random.Random, values: list[str]) -> str:
    def literal() -> str:
        return "".join("\\" + c if c in ".\\" else c for c in piece(draw, values)) or "a"

    def atom() -> str:
        body = draw.choice(
            [literal(), literal(), draw.choice(CLASSES), f"({literal()}|{literal()})"]
        )
        return body + draw.choice(["", "", "", "", "?", "*", "+", "{2}", "{1,2}", "{1,60}"])

    middle = [atom() for _ in range(draw.randint(1, 3))]
    if draw.random() < 0.2:
        middle = [f"({''.join(middle)}){draw.choice(['+', '{2,}', '{1,20}'])}"]
    start, end = draw.choice(["", "", "", "^", "^", r"\ma"]), draw.choice(["", "$", r"b\y", "$a|b"])
    return "".join([start, *middle, draw.choice(["", end])])
