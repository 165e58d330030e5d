"""Fast matching gives stock's rows and errors, in every encoding, provider and locale."""

import random
import tempfile
from pathlib import Path
from statistics import mean

import pytest
from matching import LETTERS, decided_share, like_pattern, piece, regex_pattern

from scripts.cli import output
from scripts.harness.cluster import Cluster
from scripts.setup.system import EUC_JP_CHARMAP

ICU = ["und-x-icu", "tr-x-icu", "lt-x-icu", "el-x-icu"]
COLLATIONS = ["C", "default", *ICU, "pg_c_utf8", "pg_unicode_fast"]
# What a character is put between. Some folds depend on that.
CONTEXTS = ["%s", "a%sb", "I%s\u0307", "i%s ", "ά%s", "Α%s.", "J\u0328%s\u0301"]


def collated(db, collation: str) -> str:
    if not db.rows("SELECT FROM pg_collation WHERE collname = %s", [collation]):
        pytest.skip(f"this server has no collation {collation}")
    return f'text COLLATE "{collation}"'


def folds(db) -> list[str]:
    return ["lower", "upper"] + ["casefold"] * (db.info.server_version >= 180000)


@pytest.mark.parametrize("collation", COLLATIONS)
def test_every_character_that_has_a_case(db, collation):
    """Each is sought in the values made of those that share a case with it, and as ASCII."""
    text = collated(db, collation)
    db.execute(f"""
        CREATE TABLE cased AS
        SELECT c, ARRAY[c, lower(c), upper(c), lower(upper(c)), upper(lower(c))] AS forms
        FROM (SELECT chr(n)::{text} FROM generate_series(1, 131071) n
              WHERE n NOT BETWEEN 55296 AND 57343) every (c)
        WHERE lower(c) <> c OR upper(c) <> c OR lower(c COLLATE "default") <> c COLLATE "default";
        CREATE TABLE pairs (value {text}, pattern text)""")
    db.execute(
        """
        INSERT INTO pairs
        SELECT value, pattern COLLATE "default"
        FROM (SELECT DISTINCT unnest(forms) FROM cased) one (pattern),
        LATERAL (SELECT format(context, form) FROM unnest(%s::text[]) context,
                 (SELECT DISTINCT unnest(ARRAY[pattern, lower(pattern), upper(pattern)])) f (form)
                ) each (value)""",
        [CONTEXTS],
    )
    tests = ["value ILIKE '%' || pattern || '%'", "value ~* pattern", "value ILIKE '_' || pattern"]
    tests += [f"{fold}(value) LIKE '%' || pattern || '%'" for fold in folds(db)]
    for test in tests:
        query = f"SELECT md5(string_agg(({test})::text, '')) FROM pairs"
        assert decided_share(db, query) > 0.05, test
    for side in ["c", *(f"{fold}(c)" for fold in folds(db))]:
        operator = "ILIKE" if side == "c" else "LIKE"
        found = f"SELECT string_agg(c, '') FROM cased WHERE {side} {operator} '%' || chr(n) || '%'"
        query = f"SELECT ({found}) FROM generate_series(65, 122) n WHERE chr(n) ~ '[A-Za-z]'"
        assert decided_share(db, query) > 0.1, side


def condition(draw: random.Random, db, values: list[str]) -> tuple[str, list]:
    side = draw.choice(["c", "c", *(f"{fold}(c)" for fold in folds(db))])
    like = draw.choice(["LIKE", "ILIKE", "NOT LIKE", "NOT ILIKE"])
    regex = draw.choice(["~", "~*", "!~", "!~*"])
    operator, pattern = draw.choice(
        [(like, like_pattern), (like, like_pattern), (regex, regex_pattern)]
    )
    patterns = [pattern(draw, values) for _ in range(draw.choice([2, 3, 20]))]
    arms = [f"{side} {operator} %s"] * len(patterns)
    return draw.choice(
        [
            *[(arms[0], patterns[:1])] * 6,
            (f"{side} {operator} {draw.choice(['ANY', 'ALL'])} (%s::text[])", [patterns]),
            (draw.choice([" OR ", " AND "]).join(arms), patterns),
            (f"{side} {like} %s ESCAPE 'a'", patterns[:1]),
            (f"{side} SIMILAR TO %s", [like_pattern(draw, values)]),
            (f"strpos({side}, %s) {draw.choice(['> 0', '= 0', '= 2', ''])}", [piece(draw, values)]),
            ("starts_with(lower(c), %s)", [piece(draw, values)]),
        ]
    )


def mean_decided(db, column: str, letters: str, count: int) -> float:
    draw = random.Random(column + letters)
    values = ["".join(draw.choices(letters, k=draw.randint(0, 7))) for _ in range(150)]
    values += ["".join(draw.choices("abAB ", k=draw.randint(50, 140))) + v for v in values[:20]]
    db.execute(f"CREATE TABLE t (c {column}); ALTER TABLE t ALTER c SET STORAGE EXTERNAL")
    db.copy_rows("t", [(value,) for value in ["z" * 3000, None, *values, *values]])
    shares = []
    while len(shares) < count:
        test, patterns = condition(draw, db, values)
        if set(str(patterns)) <= set(letters) | set(map(chr, range(128))) or "语" in letters:
            query = f"SELECT string_agg(coalesce(({test})::text, '-'), '') FROM t"
            shares.append(decided_share(db, query, patterns))
    return mean(shares)


@pytest.mark.parametrize("collation", COLLATIONS)
def test_random_patterns(db, collation):
    assert mean_decided(db, collated(db, collation), LETTERS, 300) > 0.4


@pytest.mark.parametrize("column", ["citext", "varchar", "char(3100)"])
def test_other_types(db, column):
    db.execute("CREATE EXTENSION citext")
    assert mean_decided(db, column, LETTERS, 25 if "(" in column else 100) > 0.4


def test_a_nondeterministic_collation_is_left_to_the_server(db):
    collated(db, "und-x-icu")
    db.execute("""
        CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
        CREATE TABLE t AS SELECT repeat('Straße ', n) COLLATE loose AS c
        FROM generate_series(1, 99) n""")
    for test in ("c LIKE '%SSE%'", "c ILIKE '%s%'", "strpos(c, 'SSE') > 0", "c ~ 'SSE'"):
        assert decided_share(db, f"SELECT count(*) FROM t WHERE {test}") == 0


# For each database: its encoding, libc's source and name for that, and letters to draw from.
DATABASES = [
    ("UTF8", "tr_TR", "UTF-8", LETTERS),
    ("LATIN1", "de_DE", "ISO-8859-1", "abABsSßéÉÿµ1 .%_\\"),
    ("LATIN5", "tr_TR", "ISO-8859-9", "abABiIİıéÉ1 .%_\\"),
    ("KOI8R", "ru_RU", "KOI8-R", "abABпПрРёЁ1 .%_\\"),
    ("ISO_8859_7", "el_GR", "ISO-8859-7", "abABσςΣάΆιή1 .%_\\"),
    ("EUC_JP", "ja_JP", "EUC-JP", "aabbAABBｂＢしｼ丂1 .%_\\"),
]


@pytest.fixture(scope="module")
def server_with_locales(installation):
    if not EUC_JP_CHARMAP.exists():
        pytest.skip("this machine has no sources of locales")
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        Path(folder).chmod(0o755)
        for encoding, source, charmap, _ in DATABASES:
            target = f"{folder}/{source}.{encoding.replace('_', '').lower()}"
            output(["localedef", f"--inputfile={source}", f"--charmap={charmap}", target])
        patch.setenv("LOCPATH", f"{folder}:/usr/lib/locale")
        with Cluster(installation) as cluster:
            yield cluster


@pytest.mark.parametrize("collation", ["default", "C", "tr-x-icu", "el-x-icu"])
@pytest.mark.parametrize("database", DATABASES, ids=lambda database: database[0])
def test_other_encodings_and_locales(server_with_locales, new_database, database, collation):
    encoding, source, _, letters = database
    locale = f"{source}.{encoding.replace('_', '').lower()}"
    db = new_database(server_with_locales, f"ENCODING '{encoding}' LOCALE '{locale}'")
    db.execute("LOAD 'pg_like_stats'")
    assert mean_decided(db, collated(db, collation), letters, 80) > 0.15


def test_a_value_with_the_byte_0_is_matched_as_in_stock(db):
    db.execute(r"""
        CREATE CAST (bytea AS text) WITHOUT FUNCTION;
        CREATE TABLE t AS SELECT '\x61620063'::bytea::text AS c FROM generate_series(1, 999)""")
    for test in ("c ILIKE '%C'", "c ILIKE 'AB'", "c ~ 'b$'", "c ~ 'c'", "c LIKE 'ab_c'"):
        decided_share(db, f"SELECT count(*) FROM t WHERE {test}")
