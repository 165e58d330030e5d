"""The text that is measured."""

import glob
import os
import random
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from scripts import package_index
from scripts.cli import Failure, say, user_path
from scripts.values import read_values

# Sentences, names that repeat, strings with long common prefixes, and paths.
INDEX_FIELDS = ("Description", "Maintainer", "Homepage", "Filename")
# Four times the default budget: more than an exact index of it can fit.
BUDGET_FILLING_BYTES = 16 << 20


@dataclass(frozen=True)
class Column:
    name: str
    values: Sequence[str]

    @property
    def text_bytes(self) -> int:
        return sum(len(value.encode()) for value in self.values)

    def sample(self, rows: int | None) -> "Column":
        if rows is None or rows >= len(self.values):
            return self
        return Column(self.name, random.Random(0).sample(self.values, rows))


def from_packages() -> list[Column]:
    found = zip(INDEX_FIELDS, package_index.columns(*INDEX_FIELDS), strict=True)
    return [Column(f"apt {field.lower()}", values) for field, values in found if values]


def from_files(names: str, encoding: str | None, column: str | None = None) -> list[Column]:
    """`names` is one path, or several paths or wildcards with spaces between them."""
    paths = _paths(names)
    labels = [path.name.split(".")[0] for path in paths]
    if len(set(labels)) < len(labels):
        labels = [str(path) for path in paths]
    readings = [read_values(path, encoding, column) for path in paths]
    for reading in readings:
        say(reading.report)
    return [Column(label, own.values) for label, own in zip(labels, readings, strict=True)]


def _paths(names: str) -> list[Path]:
    if os.path.exists(user_path(names)):
        return [user_path(names)]
    try:
        words = [str(user_path(word)) for word in shlex.split(names)]
    except ValueError as error:
        raise Failure(f"FILE={names} is neither a file nor a list of files: {error}") from error
    found = [Path(name) for word in words for name in sorted(glob.glob(word)) or [word]]
    if not found:
        raise Failure("FILE= names no file")
    return list(dict.fromkeys(found))


def pairs(source: Column, rows: int) -> Column:
    """Random pairs of another column's rows, which seldom repeat however many they are."""
    draw = random.Random(0)
    values = [" ".join(draw.choices(source.values, k=2)) for _ in range(rows)]
    return Column(f"pairs of {source.name}", values)


def budget_filling(source: Column, most_rows: int | None) -> Column:
    """A column that gets a summary of about the default budget."""
    rows = BUDGET_FILLING_BYTES * len(source.values) // (2 * source.text_bytes) + 1
    return pairs(source, min(rows, most_rows or rows))
