"""Whatever is broken, a query gets one warning and the stock estimate."""

import resource
from pathlib import Path

import pytest
from psycopg import errors
from support import (
    IS_SUMMARY,
    ZEBRAS,
    build,
    create,
    is_stock,
    planned,
    refresh,
    rows_sql,
    status,
    summarized,
    warnings,
)

from scripts.cli import output
from scripts.harness import accounts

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


def limit_address_space(pid: int, spare: int | None) -> None:
    """As `ulimit -v` does, but for one process, and to so many bytes more than it has now."""
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[0])
    limit = "unlimited" if spare is None else pages * resource.getpagesize() + spare
    output(["prlimit", f"--pid={pid}", f"--as={limit}:"], **accounts.as_server_user())


def test_running_out_of_memory_is_an_ordinary_error(db):
    summarized(db)
    create(db, "large", last=30_000)
    outcomes = []
    # The small steps pass through the limits at which the threads can only just start.
    for kilobytes in (1 << 10, 8 << 10, *range(34 << 10, 48 << 10, 128), 1 << 20):
        builder = db.another()
        assert planned(builder) == ZEBRAS
        limit_address_space(builder.info.backend_pid, kilobytes << 10)
        try:
            build(builder, "large")
            outcomes.append("built")
        except (errors.OutOfMemory, errors.InsufficientResources):
            outcomes.append("refused")
        limit_address_space(builder.info.backend_pid, None)
        assert planned(builder) == ZEBRAS
        builder.close()
        if outcomes[-1] == "built":
            break
    assert (outcomes[0], outcomes[-1]) == ("refused", "built")
    assert planned(db, "large") == ZEBRAS
