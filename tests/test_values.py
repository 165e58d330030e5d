"""Reading a user's file: as lines, or as one column of a table."""

import csv
import gzip
import io
import lzma
import random

import pytest

from scripts.cli import Failure
from scripts.values import read_values

NAMES = ["Zoë Müller", "O'Neil\t100%", "back\\slash", "\\.", " José "]
TEXT = "\n".join(NAMES) + "\n"
SAVED = {
    "utf-8": TEXT.encode(),
    "no last line break": TEXT[:-1].encode(),
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "blank lines": TEXT.replace("\n", "\n \n\n").encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="my $names.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("form", SAVED)
def test_reads_what_is_unambiguous_in_silence(saved, capsys, form):
    assert read_values(saved(SAVED[form])).values == NAMES
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("suffix", "compress"), [("xz", lzma.compress), ("gz", gzip.compress)])
def test_reads_a_compressed_file(saved, suffix, compress):
    content = compress(TEXT.encode())
    assert read_values(saved(content, f"names.{suffix}")).values == NAMES
    with pytest.raises(Failure, match="cannot read"):
        read_values(saved(content[:-20], f"names.{suffix}"))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_another_encoding_must_be_named(saved, encoding):
    path = saved(TEXT.encode(encoding))
    assert read_values(path, encoding).values == NAMES
    with pytest.raises(Failure, match=r"is not utf-8 text.*ENCODING="):
        read_values(path)


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"", None, "holds no values"),
        (b"\n \r\n", None, "holds no values"),
        (b"one\ntw\0o\nthree\n", None, "a NUL character.*ENCODING="),
        (TEXT.encode() + b"Ren\xe9\n", None, "byte 0xe9.*ENCODING="),
        (b"one\n", "klingon", "ENCODING=klingon is not known"),
        (b"PK\x03\x04\x14\0", None, "Save a workbook as CSV"),
    ],
)
def test_refuses_with_the_cause(saved, content, encoding, message):
    with pytest.raises(Failure, match=message):
        read_values(saved(content), encoding)


HEADER = ["id", "Full Name", "price"]
CELLS = ["Müller, Zoë", 'the "big" one', "two\nlines", "a;b|c\td", "O'Neil"]
ROWS = [[str(number), cell, f"{number},50"] for number, cell in enumerate(CELLS, 1)]


def written(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


TABLES = {
    "commas": written([HEADER, *ROWS]),
    "semicolons": written([HEADER, *ROWS], delimiter=";"),
    "tabs": written([HEADER, *ROWS], delimiter="\t"),
    "a byte-order mark": written([HEADER, *ROWS], quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "CRLF in a cell": written([HEADER, *ROWS], lineterminator="\n").replace("\n", "\r\n"),
    "empty rows": written([[], HEADER, ["", "", ""], *ROWS[:2], [], *ROWS[2:], ["", "", ""]]),
    "a title": written([["Full Name"], [], HEADER, *ROWS]),
    "a title in cells": written([["Stock", "", ""], ["Saved", "2026-01-05", ""], HEADER, *ROWS]),
    "a stated delimiter": "sep=;\r\n" + written([HEADER, *ROWS], delimiter=";"),
    "empty columns": written([*row, "", ""] for row in [HEADER, *ROWS]),
    "an unnamed first column": written([["", *HEADER[1:]], *ROWS]),
    "two files joined": written([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
}


@pytest.mark.parametrize("column", ["Full Name", " full NAME", "2"])
@pytest.mark.parametrize("form", TABLES)
def test_reads_a_column_as_spreadsheets_save_it(saved, form, column):
    reading = read_values(saved(TABLES[form]), column=column)
    assert reading.values == CELLS
    assert reading.report.startswith('Read 5 rows from column 2, "Full Name" in line ')


@pytest.mark.parametrize("form", TABLES)
def test_a_table_with_no_column_has_its_columns_listed(saved, form):
    with pytest.raises(Failure, match=r"(?s)like a table.*2  Full Name\n +3  price.*COLUMN="):
        read_values(saved(TABLES[form]))


def test_any_table_that_the_csv_module_writes_is_read_back(saved):
    draw = random.Random(0)
    for _ in range(200):
        names = [f"name {place}" for place in range(draw.randint(1, 5))]
        rows = [
            ["x" + "".join(draw.choices('ab 1,;|\t"\né', k=draw.randrange(9))) for _ in names]
            for _ in range(draw.randint(1, 30))
        ]
        text, place = written([names, *rows], delimiter=draw.choice(",;\t")), len(names) - 1
        found = read_values(saved(text), column=names[place]).values
        assert found == [row[place] for row in rows], text


@pytest.mark.parametrize("name", ["names.txt", "names.csv"])
@pytest.mark.parametrize("last", ["Lee, Ann", "King, Martin Luther, Jr.", "Madonna"])
def test_names_with_commas_are_lines(saved, name, last):
    lines = ["Smith, John", "Doe, Jane", "Müller, Zoë", last]
    reading = read_values(saved("\n".join(lines), name))
    assert reading.values == lines
    assert reading.report.startswith("Read 4 lines")


@pytest.mark.parametrize(
    ("text", "column", "values", "said"),
    [
        ("a,b\nc,d\n", "0", ["a,b", "c,d"], "Read 2 lines"),
        ("1,Ann\n2,Bo\n", "2", ["Ann", "Bo"], "No header was seen"),
        ("Ann,Oslo\nBo,Lund\n", "2", ["Oslo", "Lund"], "No header was seen"),
        ("id,name\n1,Ann\n2,\n3\n", "name", ["Ann"], "Left out 2 rows"),
        ('id, name\n1, Ann\n2, "Lee, Bo"\n', "name", ["Ann", "Lee, Bo"], "Read 2 rows"),
        ('Guests\n\nname\n"Lee, Bo"\nAnn\n', "NAME", ["Lee, Bo", "Ann"], "in line 3"),
        ("name\nLee, Bo\nDoe, Jo\n", "name", ["Lee, Bo", "Doe, Jo"], "in line 1"),
        ('id\tname\n1\t"Weird" Al\n2\t"Bo\n', "name", ['"Weird" Al', '"Bo'], "Read 2 rows"),
        ("Who,,,,What\nid,name,a,b,c\n1,Ann,x,y,z\n", "name", ["Ann"], "in line 2"),
        ('id,name\n1,"Ann;"\n2,Bo\n', "2", ["Ann;", "Bo"], "Read 2 rows"),
        ('n;at\n1;"a, b\nc, d"\n2;"e, f\ng, h"\n', "2", ["a, b\nc, d", "e, f\ng, h"], "2 rows"),
        ("name;a, b\nAnn;1,5\nBo;2,5\nMay 3, 2024\n", "1", ["Ann", "Bo", "May 3, 2024"], '"name"'),
        ("id,tags\n1,a;b\n2,c;d\n3,e;f\n", "2", ["a;b", "c;d", "e;f"], '"tags"'),
        ("name\nLee, Bo\nDoe, Jo\n", "1", ["name", "Lee, Bo", "Doe, Jo"], "No header was seen"),
        ('id\tsize\n1\t"\n2\t12"\n', "size", ['"', '12"'], "Read 2 rows"),
        ("1,a,\n" * 30 + "2,b,c\n" * 70, "2", ["a"] * 30 + ["b"] * 70, "Read 100 rows"),
        ("Stock\nid,name\n1,Ann\n2,Bo\n", "2", ["Ann", "Bo"], "Left out 1 row above"),
        ("name,Name\na,b\n", "Name", ["b"], "column 2"),
        ("town,2025\nOslo,up\n", "2025", ["up"], "column 2"),
    ],
)
def test_says_what_it_made_of_a_file(saved, text, column, values, said):
    reading = read_values(saved(text), column=column)
    assert (reading.values, said in reading.report) == (values, True), reading


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("name\nAnn\nBo\n", None, "Line 1 has these columns:\n   1  name\n"),
        ("id, name\n1, Ann\n2, Bo\n", None, "looks like a table"),
        ("id,name\n1,Ann\n", "town", 'no column "town". Line 1 has these columns:\n   1  id'),
        ("id,name\n1,Ann\n", "3", 'no column "3"'),
        ("name,NAME\na,b\n", "Name", "columns 1 and 2 are named"),
        ("id,name\n1,Ann\n2,Lee, Bo\n3,Jo\n", "name", "line 3 has 3 cells"),
        ('id,name\n1,Ann\n2,"Bo\n3,Jo\n', "name", "line 3: a cell starts with a quote"),
        ("name,town\n1,Ann,Oslo\n2,Bo,Lund\n", "name", "line 2 has 3 cells and the table has 2"),
        ("id,name\n1,\n", "name", "holds no values"),
        ("id,name\n", "name", "holds no values"),
    ],
)
def test_refuses_a_table_with_the_cause(saved, text, column, message):
    with pytest.raises(Failure, match=message):
        read_values(saved(text, "table.CSV"), column=column)
