"""`make demo`, and the reader of users' files."""

import codecs
import gzip
import lzma
import random
import re
import sys
from collections import Counter

import pytest

from scripts import CHECKOUT, demo_page
from scripts.cli import Failure, output
from scripts.textfile import read_values

NAMES = ["Zoë Müller", "O'Neil\t100%", "back\\slash", "\\.", " José "]
TEXT = "\n".join(NAMES) + "\n"
SAVED = {
    "utf-8": TEXT.encode(),
    "no last line break": TEXT[:-1].encode(),
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "blank lines": TEXT.replace("\n", "\n \n\n").encode(),
    "utf-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "xz": lzma.compress(TEXT.encode()),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "my $names.txt"
        path.write_bytes(content)
        return path

    return save


@pytest.mark.parametrize("form", SAVED)
def test_reads_what_is_unambiguous_in_silence(saved, capsys, form):
    assert read_values(saved(SAVED[form])) == NAMES
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("encoding", ["windows-1252", "utf-16-le", "utf-16-be"])
def test_states_a_guess(saved, capsys, encoding):
    assert read_values(saved(TEXT.encode(encoding))) == NAMES
    assert re.search(f"reading it as {encoding}.*ENCODING=", capsys.readouterr().err)


def test_a_named_encoding_is_not_guessed_at(saved, capsys):
    assert read_values(saved("Пётр\nАнна\n".encode("cp1251")), "cp1251") == ["Пётр", "Анна"]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"", None, "holds no values"),
        (b"\n \r\n", None, "holds no values"),
        (b"one\ntw\0o\nthree\n", None, "line 2: a NUL character"),
        (TEXT.encode() + b"Ren\xe9\n", None, "line 6: byte 0xE9 is not utf-8"),
        (TEXT.encode("latin-1"), "utf-8", "line 1: byte 0xEB is not utf-8"),
        (b"one\n", "klingon", "unknown encoding 'klingon'"),
        (SAVED["xz"][:-20], None, "cannot decompress"),
    ],
)
def test_refuses_with_the_cause(saved, content, encoding, message):
    with pytest.raises(Failure, match=message):
        read_values(saved(content), encoding)


def demo(path):
    return output([sys.executable, "-m", "scripts.demo", "--file", path], cwd=CHECKOUT)


def test_names_a_missing_file(tmp_path):
    with pytest.raises(Failure, match=r"error: cannot read .*absent\.txt: No such file"):
        demo(tmp_path / "absent.txt")


def test_shows_better_estimates_and_times_a_search_page(saved, installation):
    draw = random.Random(1)
    words = ["".join(draw.choices("abcdefghijklmnöpqrstü'", k=7)) for _ in range(900)]
    phrases = [f"{first} {second}" for first, second in zip(words[::2], words[1::2], strict=True)]
    lines = [f"{draw.choice(phrases)} {draw.randrange(100)}" for _ in range(10_000)]
    printed = demo(saved("\r\n".join(lines).encode("utf-16")))

    assert "10,000 lines" in printed
    assert len(re.findall(r"^ +[\d,]+ +[\d,]+ +[\d,]+  ", printed, re.MULTILINE)) >= 12
    stock, ours = map(float, re.search(r"([\d.]+)x +([\d.]+)x  mean error", printed).groups())
    assert ours < 1.5 < stock
    assert "ORDER BY value LIMIT 20" in printed
    timed = re.findall(r"^ +(rare|middling|common)  \w+ +[\d,]+(?: +\d+\.\d){4}$", printed, re.M)
    assert timed == ["rare", "middling", "common"] * 2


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
    printed = demo(saved(TEXT.encode() + b"'); DROP TABLE item; --\n:name `id` \\q\nx\n"))
    assert "8 lines" in printed
    assert "worst error" in printed
