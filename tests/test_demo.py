"""`make demo`."""

import random
import re
import sys
from collections import Counter

import pytest

from scripts import CHECKOUT, demo_page
from scripts.cli import Failure, output


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "my $names.txt"
        path.write_bytes(content)
        return path

    return save


def demo(path, *options):
    return output([sys.executable, "-m", "scripts.demo", "--file", path, *options], cwd=CHECKOUT)


def test_names_a_missing_file(tmp_path):
    with pytest.raises(Failure, match=r"error: cannot read .*absent\.txt: No such file"):
        demo(tmp_path / "absent.txt")


def test_shows_better_estimates_and_times_a_search_page(saved, installation):
    draw = random.Random(1)
    words = ["".join(draw.choices("abcdefghijklmnöpqrstü'", k=7)) for _ in range(900)]
    phrases = [f"{first} {second}" for first, second in zip(words[::2], words[1::2], strict=True)]
    lines = [f"{draw.choice(phrases)} {draw.randrange(100)}" for _ in range(10_000)]
    printed = demo(saved("\r\n".join(lines).encode("utf-16")), "--encoding=utf-16")

    assert "10,000 lines" in printed
    assert len(re.findall(r"^(?: +\d+\.\d\d){2} +[\d.]+x  \S", printed, re.MULTILINE)) == 5
    assert len(re.findall(r"^ +[\d,]+ +[\d,]+ +[\d,]+  ", printed, re.MULTILINE)) >= 12
    stock, ours = map(float, re.search(r"([\d.]+)x +([\d.]+)x  mean error", printed).groups())
    assert ours < 1.5 < stock
    assert "ORDER BY value LIMIT 20" in printed
    timed = re.findall(r"^ +(rare|middling|common)  \w+ +[\d,]+(?: +\d+\.\d){4}$", printed, re.M)
    assert timed == ["rare", "middling", "common"] * 3


def test_the_terms_are_chosen_by_their_rows():
    words = [first + second for first in ("abc", "xyz") for second in "abcdefghijklmnopqrstuvwxyz"]
    counts = {word: [3, 100, 1000, 20][place % 4] for place, word in enumerate(words)}
    values = [" ".join(w for w in words if row < counts[w]).upper() for row in range(30_000)]
    chosen = Counter((term.kind, term.rows) for term in demo_page.terms(values))
    assert chosen == {("rare", 3): 10, ("middling", 100): 10, ("common", 1000): 10}


def test_values_too_long_for_an_index_are_not_sorted_by(saved, installation):
    draw = random.Random(1)
    long = " ".join("".join(draw.choices("abcdefghijklmnop", k=7)) for _ in range(2000))
    assert "ORDER BY id LIMIT 20" in demo(saved(f"short\n{long}\n".encode()))


def test_runs_on_a_few_odd_values(saved, installation):
    odd = ["O'Neil\t100%", "back\\slash", "\\.", "'); DROP TABLE item; --", ":name `id` \\q", "x"]
    printed = demo(saved("\n".join(odd).encode()))
    assert "6 lines" in printed
    assert "worst error" in printed


def test_runs_on_a_column_whose_cells_have_line_breaks(saved, installation):
    printed = demo(saved(b'id;Note\r\n1;"one\r\n\\.\r\ntwo"\r\n2;three\r\n'), "--column=note")
    assert "Read 2 rows" in printed
    assert re.search(r"1\.0x  worst error", printed)
