"""Encodings, collations, domains and large values."""

import tempfile
from pathlib import Path

import pytest
from psycopg import Error
from psycopg.errors import CharacterNotInRepertoire
from support import ZEBRAS, build, create, is_stock, planned, q_error, status, summarized

from scripts.cli import output
from scripts.setup.system import EUC_JP_CHARMAP

WORDS = {
    "UTF8": "größe",
    "LATIN1": "größe",
    "SQL_ASCII": "größe",
    "KOI8R": "зебра",
    "EUC_JP": "縞馬ｼﾏ丂",
    "EUC_KR": "얼룩말",
    "EUC_TW": "斑馬乂",
}


def in_encoding(server, new_database, encoding: str):
    return new_database(server, f"ENCODING '{encoding}' LOCALE 'C'")


def assert_close(db, test: str, bound: float, col: str = "name") -> None:
    truth = db.value(f"SELECT count(*) FROM t WHERE {col} {test}")
    assert q_error(planned(db, col=col, test=test), truth) <= bound, test


@pytest.mark.parametrize(("encoding", "word"), WORDS.items(), ids=list(WORDS))
def test_encodings(server, new_database, encoding, word):
    db = in_encoding(server, new_database, encoding)
    create(db, word=word)
    db.execute(f'ALTER TABLE t RENAME name TO "{word}"')
    assert build(db, col=word).startswith(f"t.{word}: 2000 rows")
    assert db.rows("SELECT col, status FROM like_stats") == [(word, "in use")]
    db.execute(f'ALTER TABLE t RENAME "{word}" TO name')

    assert planned(db, test=f"LIKE '%{word}%'") == ZEBRAS
    assert planned(db, test=f"NOT LIKE '%{word[1:]}%'") == 2000 - ZEBRAS
    for test in (f"ILIKE '%{word.upper()}%'", f"~ '{word[:2]}.'", f"ILIKE '% {word}%'"):
        assert_close(db, test, 1.5)
    # In SQL_ASCII an underscore is a byte.
    for gap in ("_", "__"):
        assert_close(db, f"LIKE '%{word[:2]}{gap}{word[3:]} %'", 1.3)

    expression = f"replace(name, '{word}', 'zebra')"
    build(db, col=expression)
    assert planned(db.another(), col=expression) == ZEBRAS
    with pytest.raises(Error, match="does not exist"):
        build(db, col=word)


def test_characters_that_the_locale_does_not_know(new_cluster, new_database, cleanup, monkeypatch):
    if not EUC_JP_CHARMAP.exists():
        pytest.skip("this machine has no sources of locales")
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    folder.chmod(0o755)
    output(["localedef", "--inputfile=ja_JP", "--charmap=EUC-JP", folder / "ja_JP.eucjp"])
    monkeypatch.setenv("LOCPATH", str(folder))
    db = new_database(new_cluster(), "ENCODING 'EUC_JP' LOCALE 'ja_JP.eucjp'")
    create(db, word="しまうま")
    db.execute("INSERT INTO t VALUES (0, '①'); ANALYZE t")
    build(db)
    assert planned(db, test="LIKE '%しま%'") == ZEBRAS
    for regex, rows in {"①": 1, "[ん-ァ]": 0, "[０-ｚ]": 0, "[ぁ-ん]": ZEBRAS}.items():
        assert db.value("SELECT count(*) FROM t WHERE name ~* %s", [regex]) == rows
    assert db.notices == []


def test_an_encoding_that_is_not_supported_is_refused_and_gets_stock(server):
    server.psql("CREATE DATABASE mule TEMPLATE template0 ENCODING 'MULE_INTERNAL' LOCALE 'C'")
    script = r"""
        \encoding SQL_ASCII
        CREATE EXTENSION pg_like_stats;
        CREATE TABLE t AS SELECT 'a'::text AS name;
        \set ON_ERROR_STOP off
        SELECT build_like_stats('t', 'name');
        \echo :LAST_ERROR_MESSAGE
        SELECT count(*) FROM t WHERE name LIKE 'a%';"""
    assert server.psql(script, "dbname=mule client_encoding=SQL_ASCII").splitlines() == [
        "summaries are not supported in this database's encoding",
        "1",
    ]


@pytest.mark.parametrize("encoding", ["UTF8", "LATIN1"])
def test_an_error_in_a_pattern_reaches_the_user_unchanged(server, new_database, encoding):
    db = in_encoding(server, new_database, encoding)
    create(db)
    db.execute("""
        CREATE FUNCTION term() RETURNS text STABLE LANGUAGE plpgsql
        AS $$BEGIN RAISE 'größe' USING ERRCODE = 'AB123'; END$$""")
    with pytest.raises(Error) as raised:
        planned(db, test="LIKE term()")
    assert (raised.value.sqlstate, raised.value.diag.message_primary) == ("AB123", "größe")


def require_icu(db) -> None:
    if not db.rows("SELECT FROM pg_collation WHERE collname = 'und-x-icu'"):
        pytest.skip("this server has no ICU")


@pytest.mark.parametrize("collation", ["C", "default", "und-x-icu"])
def test_case_is_folded_as_the_columns_collation_does(db, collation):
    if "icu" in collation:
        require_icu(db)
    create(db, word="Ärger")
    db.execute(f'ALTER TABLE t ALTER name TYPE text COLLATE "{collation}"; ANALYZE t')
    build(db)
    matches = db.value("SELECT count(*) FROM t WHERE name ILIKE '%äRGER%'")
    assert matches == (0 if collation == "C" else ZEBRAS)
    assert_close(db, "ILIKE '%äRGER%'", 1.5)
    assert_close(db, "LIKE '%ÄRGER%'", 1.5, "upper(name)")


def test_another_collation_in_the_query_matters_only_where_case_does(db):
    create(db, word="Ärger")
    build(db)
    assert planned(db, test="""LIKE '%Ärger%' COLLATE "C" """) == ZEBRAS
    assert is_stock(db, test="""ILIKE '%ärger%' COLLATE "C" """)


def test_a_nondeterministic_collation_gets_stock_and_the_view_says_why(db):
    require_icu(db)
    db.execute("""
        CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)
    """)
    create(db)
    db.execute("ALTER TABLE t ALTER name TYPE text COLLATE loose; ANALYZE t")
    build(db)
    assert "nondeterministic" in status(db)
    assert planned(db, test="""LIKE '%zebra%' COLLATE "C" """) == ZEBRAS


def test_domains(db):
    db.execute("CREATE DOMAIN word AS varchar(40) NOT NULL; CREATE DOMAIN label AS word")
    create(db)
    db.execute("ALTER TABLE t ALTER name TYPE label; ANALYZE t")
    build(db)
    assert planned(db) == ZEBRAS
    assert_close(db, "LIKE '%ZEBRA%'", 1.5, "upper(name)")
    assert db.value("SELECT count(*) FROM check_like_stats('t', 'name')") == 9


@pytest.mark.parametrize("storage", ["EXTERNAL", "MAIN"])
def test_values_out_of_line_or_compressed(db, storage):
    create(db)
    db.execute(f"ALTER TABLE t ALTER name SET STORAGE {storage}")
    db.execute("UPDATE t SET name = repeat('-', 9000) || name || '!' WHERE id % 50 = 0")
    db.execute("ANALYZE t")
    build(db)
    assert (planned(db), planned(db, test="LIKE '-%'")) == (ZEBRAS, 40)
    db.execute("VACUUM FULL t")
    assert (planned(db, test="LIKE '%!'"), status(db)) == (40, "in use")


def test_a_nul_that_a_faulty_cast_has_put_in_a_text_fails_only_a_build(db):
    summarized(db)
    db.execute("CREATE CAST (bytea AS text) WITHOUT FUNCTION")
    with_nul = "'\\x2561006225'::bytea::text"
    db.execute(f"INSERT INTO t SELECT 0, {with_nul} FROM generate_series(1, 300)")
    db = db.another()
    for operator in ("LIKE", "ILIKE", "~*"):
        db.execute(f"SELECT FROM t WHERE name {operator} {with_nul} OR name ILIKE '%zebra%'")
    assert db.notices == []
    with pytest.raises(CharacterNotInRepertoire, match="the byte 0x00"):
        build(db)
