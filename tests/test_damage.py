"""Whatever is broken, a query gets one warning and the stock estimate."""

import pytest
from psycopg import errors
from support import (
    IS_SUMMARY,
    ZEBRAS,
    build,
    is_stock,
    planned,
    refresh,
    rows_sql,
    status,
    summarized,
    warnings,
)

DAMAGE = {
    "truncated": ("substr({0}, 1, length({0}) - 9)", "checksum"),
    "emptied": (r"'\x00'", "not a summary"),
    "altered": ("set_byte({0}, 20, get_byte({0}, 20) # 1)", "checksum"),
    "newer": ("set_byte({0}, 4, 2)", "format 2 is unknown"),
}


def assert_one_warning_and_stock(db, words: str) -> None:
    for _ in range(3):
        assert is_stock(db)
    assert db.value("SELECT count(*) FROM t WHERE name LIKE '%zebra%'") >= ZEBRAS
    (warning,) = warnings(db)
    assert words in warning


@pytest.mark.parametrize("column", ["state", "main", "delta"])
def test_damaged_bytes(db, column):
    summarized(db)
    for number, (damage, words) in enumerate(DAMAGE.values(), 1):
        first = 2000 + number * 100
        db.execute(f"INSERT INTO t {rows_sql(first, first + 99, count=0)}")
        assert refresh(db, "t") == ["incremental"]
        change = f"{column} = {damage.format(column)}"
        db.execute(f"UPDATE like_stats_catalog.summary SET {change} WHERE {IS_SUMMARY}")
        other = db.another()
        assert_one_warning_and_stock(other, words)
        assert status(other).startswith("damaged")
        assert refresh(db) == ["full"]
        assert status(other) == "in use"


def test_damage_to_one_summary_spares_the_others(db):
    summarized(db)
    build(db, col="reverse(name)")
    db.execute("""
        UPDATE like_stats_catalog.summary SET main = '' FROM like_stats_catalog.binding
        WHERE id = binding AND col = 'name'""")
    other = db.another()
    assert planned(other, col="reverse(name)", test="LIKE '%arbez%'") == ZEBRAS
    assert is_stock(other)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("ALTER TABLE like_stats_catalog.summary RENAME TO lost", "summary is missing"),
        ("ALTER TABLE like_stats_catalog.binding RENAME TO lost", "binding is missing"),
        ("ALTER SCHEMA like_stats_catalog RENAME TO lost", "summary is missing"),
        ("ALTER TABLE like_stats_catalog.summary DROP state", "expected columns"),
        ("UPDATE pg_extension SET extversion = '0.0.1' WHERE extname ~ 'like'", "version 0.0.1"),
    ],
)
def test_a_broken_catalog(db, command, words):
    summarized(db)
    db.execute(command)
    other = db.another()
    assert other.value("SELECT 1") == 1
    assert_one_warning_and_stock(other, words)
    other.execute("ALTER TABLE t RENAME TO u; DROP TABLE u")


def test_old_sql_definitions_say_what_to_run(db):
    summarized(db)
    db.execute("UPDATE pg_extension SET extversion = '0.0.1' WHERE extname = 'pg_like_stats'")
    with pytest.raises(errors.ObjectNotInPrerequisiteState, match="pg_like_stats UPDATE"):
        db.execute("TABLE like_stats")


def test_a_panic_in_an_estimator(db):
    summarized(db)
    db.set("like_stats.debug_panic", "on")
    with db.transaction():
        assert is_stock(db, test="LIKE '%zeb%' AND name LIKE '%bra%'")
        assert_one_warning_and_stock(db, "an estimator failed")
    assert status(db).startswith("damaged")
    assert planned(db.another()) == ZEBRAS
    db.set("like_stats.debug_panic", "off")
    refresh(db)
    assert planned(db) == ZEBRAS


def test_only_a_superuser_can_ask_for_a_panic(db):
    guest = db.another(db.new_role())
    summarized(guest)
    with pytest.raises(errors.InsufficientPrivilege):
        guest.set("like_stats.debug_panic", "on")
