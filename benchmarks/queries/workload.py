"""A workload: some shapes of query, and the conditions that they run under."""

import random
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

# The values of a query's parameters, by their names.
Search = Mapping[str, object]

SEARCHABLE_WORD = re.compile(r"[a-z]{4,}")
# The benchmark's data is cached, and this is how one tells PostgreSQL so.
CACHED = {"random_page_cost": "1.1"}
POSTGRESQL_DEFAULTS = {"max_parallel_workers_per_gather": "2", "jit": "on"}


@dataclass(frozen=True)
class Workload:
    name: str
    shapes: Mapping[str, str]
    is_prepared: bool = False
    has_trigram_index: bool = False
    settings: Mapping[str, str] = field(default_factory=CACHED.copy)


class Words:
    """Draws what a user might type into a search box."""

    def __init__(self, texts: Iterable[str], draw: random.Random) -> None:
        self._vocabulary = sorted({word for text in texts for word in self._of(text)}) or ["none"]
        self._draw = draw

    @staticmethod
    def _of(text: str) -> Sequence[str]:
        return SEARCHABLE_WORD.findall(text.lower())

    def within(self, text: str) -> str:
        """A pattern for one of the text's words. Over many texts, those are mostly common ones."""
        return f"%{self._draw.choice(self._of(text) or self._vocabulary)}%"

    def typed(self, text: str) -> str:
        """Half of the time that, and otherwise any word of the vocabulary, where most are rare."""
        return self.within(text if self._draw.random() < 0.5 else "")
