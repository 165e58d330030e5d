"""Seeded columns of several kinds, and conditions that are drawn from their values."""

import re
import uuid
from collections.abc import Callable
from random import Random

SYLLABLES = ["ka", "lo", "mi", "Ne", "su", "ra", "te", "vin", "dor", "sh", "pu", "ing", "é"]
WORDS = ["".join(Random(seed).choices(SYLLABLES, k=2 + seed % 3)) for seed in range(3000)]


def word(draw: Random) -> str:
    """The first words are far commoner than the last."""
    return WORDS[int(draw.random() ** 3 * len(WORDS))]


def log_line(draw: Random) -> str:
    level = draw.choices(["INFO", "WARN", "ERROR"], [90, 8, 2])[0]
    return f"{level} host{draw.randrange(200)} {word(draw)} took {draw.randrange(900)} ms"


COLUMNS: dict[str, Callable[[Random], str | None]] = {
    "identifiers": lambda draw: str(uuid.UUID(int=draw.getrandbits(128))),
    "log_lines": log_line,
    "few_values": lambda draw: f"state {SYLLABLES[int(draw.random() ** 4 * len(SYLLABLES))]} set",
    "mostly_null": lambda draw: f"{word(draw)} {word(draw)}" if draw.random() < 0.1 else None,
    "prose": lambda draw: " ".join(word(draw) for _ in range(draw.randint(3, 14))),
}


def piece(draw: Random, value: str) -> str:
    length = min(len(value), draw.randint(2, 9))
    start = draw.randint(0, len(value) - length)
    return value[start : start + length]


def shape(text: str) -> str:
    """A regex with a class for each small ASCII letter and each digit."""
    return re.sub("[0-9]", "[[:digit:]]", re.sub("[a-z]", "[a-z]", text))


def single(draw: Random, value: str) -> tuple[str, str]:
    """An operator and a pattern."""
    first, second = piece(draw, value), piece(draw, value)
    return draw.choice(
        [
            ("LIKE", f"%{first}%"),
            ("LIKE", f"{value[: len(first)]}%"),
            ("ILIKE", f"%{first.upper()}%"),
            ("NOT LIKE", f"%{first}%"),
            ("LIKE", f"%{first[0]}_{first[2:]}%"),
            ("LIKE", f"%{first}%{second}%"),
            ("~", shape(first)),
            ("!~", shape(first)),
        ]
    )


def compound(draw: Random, value: str, other: str) -> str:
    """A condition on the column c."""
    first, second, foreign = piece(draw, value), piece(draw, value), piece(draw, other)
    return draw.choice(
        [
            f"c LIKE '%{first}%' AND c LIKE '%{second}%'",
            f"c LIKE '%{first}%' AND c NOT LIKE '%{foreign}%'",
            f"c LIKE '%{first}%' OR c LIKE '%{foreign}%'",
            f"strpos(c, '{first}') > 0",
            f"coalesce(c, '') NOT LIKE '%{first}%'",
        ]
    )
