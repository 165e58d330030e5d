"""Seeded search conditions on a column named `value`, made from pieces of its own rows.

Each comes from a random row, so a string is drawn about as often as it occurs.
"""

import random
import re
from collections.abc import Callable, Sequence

WORD = re.compile(r"\w{3,}")
LONGEST_WORD = 12
PIECE_LENGTHS = (2, 10)
LONG_LENGTHS = (16, 60)
LIST_LENGTH = 60
# Drawing gives up after this many tries a condition, since a small column has few to offer.
TRIES = 20


def quote(text: str) -> str:
    """An SQL literal, for a server with the default standard_conforming_strings."""
    return "'" + text.replace("'", "''") + "'"


def escape(text: str) -> str:
    """A LIKE pattern that matches only the text itself."""
    return re.sub(r"[\\%_]", r"\\\g<0>", text)


def escape_regex(text: str) -> str:
    return re.sub(r"[][\\^$.|?*+(){}]", r"\\\g<0>", text)


def contains(text: str) -> str:
    return quote(f"%{escape(text)}%")


def q_error(estimate: float, truth: float) -> float:
    """The factor between two counts. The planner never expects less than one row."""
    estimate, truth = max(estimate, 1), max(truth, 1)
    return max(estimate / truth, truth / estimate)


class Generator:
    """With `words`, pieces are words where the row has any; otherwise only half of them are."""

    def __init__(self, values: Sequence[str], seed: int = 0, *, words: bool = False) -> None:
        self._values = values
        self._random = random.Random(seed)
        self._word_share = 1.0 if words else 0.5

    def draw(self, family: str, count: int) -> list[str]:
        """At most `count` different conditions of one of the FAMILIES."""
        drawn: dict[str, None] = {}
        for _ in range(TRIES * count):
            drawn[FAMILIES[family](self, self._row())] = None
            if len(drawn) == count:
                break
        return list(drawn)

    def _row(self) -> str:
        return self._random.choice(self._values)

    def _length(self) -> int:
        return self._random.randint(*PIECE_LENGTHS)

    def _window(self, row: str, length: int) -> str:
        start = self._random.randint(0, max(0, len(row) - length))
        return row[start : start + length]

    def _piece(self, row: str) -> str:
        words: list[str] = WORD.findall(row)
        if words and self._random.random() < self._word_share:
            return self._random.choice(words)[:LONGEST_WORD]
        return self._window(row, self._length())

    def _two_pieces(self, row: str) -> tuple[str, str]:
        """One from each side of a cut, which is between words if there are several."""
        cuts = [word.start() for word in WORD.finditer(row)][1:] or [len(row) // 2]
        cut = self._random.choice(cuts)
        return self._piece(row[:cut]), self._piece(row[cut:])

    def prefix(self, row: str) -> str:
        return f"value LIKE {quote(escape(row[: self._length()]) + '%')}"

    def suffix(self, row: str) -> str:
        return f"value LIKE {quote('%' + escape(row[-self._length() :]))}"

    def substring(self, row: str) -> str:
        return f"value LIKE {contains(self._piece(row))}"

    def typo(self, row: str) -> str:
        """A piece with a stray character in it, which few rows or none hold."""
        piece = self._piece(row)
        cut = self._random.randint(0, len(piece))
        return f"value LIKE {contains(piece[:cut] + self._window(self._row(), 1) + piece[cut:])}"

    def long(self, row: str) -> str:
        return f"value LIKE {contains(self._window(row, self._random.randint(*LONG_LENGTHS)))}"

    def negated(self, row: str) -> str:
        return f"value NOT LIKE {contains(self._window(row, self._random.randint(1, 3)))}"

    def ilike(self, row: str) -> str:
        return f"value ILIKE {contains(self._piece(row).lower())}"

    def upper(self, row: str) -> str:
        return f"upper(value) LIKE upper({contains(self._piece(row))})"

    def underscore(self, row: str) -> str:
        characters = [escape(character) for character in self._piece(row)]
        characters[self._random.randrange(len(characters))] = "_"
        return f"value LIKE {quote('%' + ''.join(characters) + '%')}"

    def gap(self, row: str) -> str:
        first, second = map(escape, self._two_pieces(row))
        return f"value LIKE {quote(f'%{first}%{second}%')}"

    def regex(self, row: str) -> str:
        pieces = [*self._two_pieces(row), self._piece(self._row())]
        first, second, other = map(escape_regex, pieces)
        shapes = [f"{first}.*{second}", f"({first}|{other})", f"{first}.*({second}|{other})"]
        return f"value ~ {quote(self._random.choice(shapes))}"

    def conjunction(self, row: str) -> str:
        return " AND ".join(f"value LIKE {contains(piece)}" for piece in self._two_pieces(row))

    def disjunction(self, row: str) -> str:
        return " OR ".join(f"value LIKE {contains(piece)}" for piece in self._two_pieces(row))

    def shape(self, row: str) -> str:
        """A piece with its ASCII letters and digits replaced by their classes."""

        def stand_in(character: str) -> str:
            classes = (name for name in ("[a-z]", "[A-Z]", "[0-9]") if re.match(name, character))
            return next(classes, escape_regex(character))

        return f"value ~ {quote(''.join(map(stand_in, self._window(row, self._length()))))}"

    def long_list(self, row: str) -> str:
        """One piece among many prefixes that each match few rows."""
        others = (self._row()[: LONG_LENGTHS[0]] for _ in range(LIST_LENGTH))
        patterns = [quote(escape(other) + "%") for other in others]
        patterns.insert(self._random.randrange(LIST_LENGTH), contains(self._piece(row)))
        return f"value LIKE ANY (ARRAY[{', '.join(patterns)}])"

    def function(self, row: str) -> str:
        piece, start = quote(self._piece(row)), quote(row[: self._length()])
        return self._random.choice([f"strpos(value, {piece}) > 0", f"starts_with(value, {start})"])


FAMILIES: dict[str, Callable[[Generator, str], str]] = {
    "prefix": Generator.prefix,
    "suffix": Generator.suffix,
    "substring": Generator.substring,
    "typo": Generator.typo,
    "not like": Generator.negated,
    "ilike": Generator.ilike,
    "upper": Generator.upper,
    "long": Generator.long,
    "underscore": Generator.underscore,
    "gap": Generator.gap,
    "regex": Generator.regex,
    "and": Generator.conjunction,
    "or": Generator.disjunction,
    "shape": Generator.shape,
    "list": Generator.long_list,
    "function": Generator.function,
}
