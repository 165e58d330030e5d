"""What a release offered and stored, kept as samples in `frozen/VERSION`, still works.

The samples are never written again. `test_releases.py` runs whole releases, from the git history.
"""

import os
import re

import orders
import pytest
from support import build, refresh

from benchmarks.__main__ import PARTS
from scripts import CHECKOUT
from scripts.cli import output
from scripts.harness import extension

FROZEN = CHECKOUT / "tests/frozen"
each_release = pytest.mark.parametrize("release", sorted(FROZEN.glob("*")), ids=lambda p: p.name)

# The catalog's columns count too, since a subscriber may be of another release. So do the C
# symbols, since the library is replaced before the SQL is.
SQL_INTERFACE = """
    SELECT format('function %s(%s) returns %s, public: %s', proname, pg_get_function_arguments(oid),
                  pg_get_function_result(oid), has_function_privilege('public', oid, 'EXECUTE'))
    FROM pg_proc WHERE pronamespace = 'public'::regnamespace
    UNION SELECT format('column %s of %s: %s %s', attnum, attrelid::regclass, attname,
                        atttypid::regtype)
    FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid
    WHERE attnum > 0 AND (relnamespace::regnamespace::text, relkind::text)
                         IN (('public', 'v'), ('public', 'c'), ('like_stats_catalog', 'r'))
    UNION SELECT format('setting %s: %s', name,
                        (vartype, boot_val, unit, context, min_val, max_val))
    FROM pg_settings WHERE name ^@ 'like_stats.'"""
SYMBOLS = "SELECT DISTINCT prosrc FROM pg_proc WHERE probin = '$libdir/pg_like_stats' ORDER BY 1"
DEFINITIONS = """
    SELECT table_name, col, kind, is_expression, is_list, method, error_bound, max_length, epsilon,
           max_bytes, wish, may_grow
    FROM like_stats_catalog.definition ORDER BY 1, 2, 3"""
STORED = """
    FROM like_stats_catalog.summary s JOIN like_stats_catalog.binding b ON b.id = s.binding
    WHERE table_name = 't'"""
PIECES = ("state", "main", "delta")
NAMES = {"name": "column", "(state || note)": "expression"}


def interface(db) -> set[str]:
    db.execute("LOAD 'pg_like_stats'")
    lines = {line for (line,) in db.rows(SQL_INTERFACE)}
    makefile = (CHECKOUT / "Makefile").read_text().replace("\\\n", "")
    variables = [f"{name}=x" for name in re.search("VARIABLES :=(.*)", makefile)[1].split()]
    for target in re.search(r"\.PHONY:(.*)", makefile)[1].split():
        commands = output(["make", "--dry-run", target, *variables], cwd=CHECKOUT)
        lines |= {f"make {target}"}
        lines |= {f"make {target} {name}" for name in re.findall(r'="\$([A-Z]+)"', commands)}
    return lines | {f"make bench PARTS={part}" for part in PARTS}


def create_tables(db) -> None:
    for table in ("t", "listed", "declined"):
        orders.create(db, table, 1000)


def define(db) -> None:
    """Each sort of definition."""
    build(db)
    build(db, col="state || note", options="max_size => '1MB'")
    build(db, "listed", options="method => 'learnt', error_bound => 2, max_length => 9")
    db.execute("SELECT build_like_profile('listed', '{tenant_id, state}', '100kB')")
    build(db, "declined", options="method => 'sscard', epsilon => 4")
    db.execute("SELECT drop_like_profile('declined')")


def store(db) -> None:
    create_tables(db)
    define(db)
    db.execute(f"INSERT INTO t {orders.rows_sql(1001, 1100)}")
    assert refresh(db, "t") == ["incremental"] * 2


def stored(db) -> dict[str, tuple[int, str, bytes]]:
    """By the name of its sample, each piece's binding, column in the catalog, and bytes."""
    rows = db.rows(f"SELECT id, kind, col, {', '.join(PIECES)} {STORED}")
    return {
        f"{NAMES.get(col, kind)}.{piece}": (binding, piece, content)
        for binding, kind, col, *contents in rows
        for piece, content in zip(PIECES, contents, strict=True)
        if content is not None
    }


def put_back(db, release, pattern: str) -> None:
    places, samples = stored(db), sorted(release.glob(pattern))
    assert samples
    for sample in samples:
        binding, piece, _ = places[sample.name]
        update = f"UPDATE like_stats_catalog.summary SET {piece} = %s WHERE binding = %s"
        db.execute(update, [sample.read_bytes(), binding])


@each_release
def test_the_interface_has_only_grown(db, release):
    frozen = set((release / "interface.txt").read_text().splitlines())
    assert frozen and frozen - interface(db) == set()


@each_release
def test_the_library_has_the_functions_that_the_sql_named(db, release):
    for symbol in (release / "symbols.txt").read_text().split():
        create = "CREATE OR REPLACE FUNCTION old() RETURNS void LANGUAGE c AS 'pg_like_stats', %s"
        db.execute(create, [symbol])
    assert db.value("SELECT prosrc FROM pg_proc WHERE proname = 'old'") == symbol


@each_release
def test_dumped_definitions_restore(db, new_database, release):
    create_tables(db)
    db.cluster.psql((release / "definitions.sql").read_text(), db.info.dbname)
    assert set(refresh(db)) == {"full"}
    anew = new_database(db.cluster)
    create_tables(anew)
    define(anew)
    assert db.rows(DEFINITIONS) == anew.rows(DEFINITIONS)
    assert sorted(orders.profiles(db)) == sorted(orders.profiles(anew))
    assert orders.is_together(db)


@each_release
def test_stored_statistics_give_the_true_counts(db, release):
    store(db)
    put_back(db, release, "*.main")
    put_back(db, release, "*.delta")
    db = db.another()
    estimate = "SELECT low, high, source FROM like_estimate('t', %s, %s)"
    for search in (["name", "%zebra%"], ["state || note", "%striped%"]):
        assert db.rows(estimate, search) == [(55, 55, "sscard exact")]
    assert orders.is_together(db)
    assert db.notices == []


@each_release
def test_stored_states_are_understood(db, release):
    store(db)
    for piece in PIECES:
        put_back(db, release, f"*.{piece}")
    db.execute("VACUUM FULL t")
    db = db.another()
    for view in ("like_stats", "like_profiles"):
        assert set(db.rows(f"SELECT row_count FROM {view} WHERE relation = 't'::regclass")) == {
            (1100,)
        }
    # Their transactions and blocks were another server's, but their digests of the values hold.
    assert (refresh(db, "t"), db.notices) == (["verified"] * 2, [])
    assert set(db.rows("SELECT status FROM like_stats")) == {("in use",)}


@pytest.mark.skipif(not os.environ.get("FREEZE"), reason="FREEZE=1 writes the samples of a release")
def test_freeze_this_version(db):
    folder = FROZEN / extension.version()
    folder.mkdir(parents=True)
    (folder / "interface.txt").write_text("\n".join(sorted(interface(db))) + "\n")
    (folder / "symbols.txt").write_text("".join(f"{symbol}\n" for (symbol,) in db.rows(SYMBOLS)))
    store(db)
    for name, (*_, content) in stored(db).items():
        (folder / name).write_bytes(content)
    dump = db.cluster.run("pg_dump", db.info.dbname)
    (copy,) = re.findall(r"(?ms)^COPY like_stats_catalog.*?^\\\.\n", dump)
    (folder / "definitions.sql").write_text(copy)
