"""Summaries are held once for the server, under a cap, and a connection's memory stays flat."""

import re
from pathlib import Path

import pytest
from support import NEEDLE, ZEBRAS, build, create, planned, summarized

LARGE_ROWS = 40_000
MB = 1 << 20
SHARED_FILES = "base/pgsql_tmp/*/statistics/*"
PLAN_MANY = """
    DO $$BEGIN FOR n IN 1 .. %s LOOP
        EXECUTE format('EXPLAIN SELECT FROM t WHERE name LIKE %%L AND name ILIKE ''%%%%z%%%%''',
                       '%%' || n || '%%');
    END LOOP; END$$"""


def private_bytes(db) -> int:
    report = Path(f"/proc/{db.info.backend_pid}/status").read_text()
    return int(re.findall(r"RssAnon:\s*(\d+)", report)[0]) * 1024


def files(cluster) -> dict[str, int]:
    """The size of each shared file, by its name."""
    return {path.name: path.stat().st_size for path in cluster.data.glob(SHARED_FILES)}


@pytest.fixture
def start(new_cluster, new_database):
    def with_cache_of(size: str):
        # Each segment of shared memory is then a file too.
        settings = {"dynamic_shared_memory_type": "mmap", "like_stats.cache_size": size}
        return new_database(new_cluster(settings={"autovacuum": "off", **settings}))

    return with_cache_of


def held(db, size: int) -> list[str]:
    """The files that are about as large as a summary of `size` bytes."""
    return [name for name, found in files(db.cluster).items() if abs(found - size) <= 1024]


def large_summary(db, table: str = "t") -> int:
    create(db, table, last=LARGE_ROWS)
    build(db, table, options="method => 'sscard', epsilon => 0")
    return db.value("SELECT size_bytes FROM like_stats WHERE relation = %s::regclass", [table])


def test_connections_share_one_copy_that_goes_with_the_summary(start):
    db = start("256MB")
    size = large_summary(db)
    others = [db.another() for _ in range(5)]
    for other in others:
        assert planned(other) == ZEBRAS
    (name,) = held(db, size)
    assert all(name in Path(f"/proc/{o.info.backend_pid}/maps").read_text() for o in others)

    for _ in range(3):
        build(db, options="method => 'sscard', epsilon => 0")
        assert [planned(other) for other in others] == [ZEBRAS] * 5
    assert held(db, size) == [name]
    db.execute("SELECT drop_like_stats('t')")
    assert ZEBRAS not in [planned(other) for other in others]
    assert files(db.cluster) == {}


def test_a_refresh_frees_the_copies_of_what_was_dropped_and_no_other(start, new_database):
    db = start("256MB")
    elsewhere = new_database(db.cluster)
    size = large_summary(db)
    assert planned(db) == ZEBRAS
    kept = held(db, size)
    for database in (db, elsewhere):
        large_summary(database, "dropped")
        assert planned(database, "dropped") == ZEBRAS
    db.execute("SELECT refresh_like_stats()")
    assert len(held(db, size)) == 3
    db.execute("DROP TABLE dropped")
    db.execute(f"DROP DATABASE {elsewhere.info.dbname} WITH (FORCE)")
    db.execute("SELECT refresh_like_stats()")
    assert held(db, size) == kept


def test_the_cap_is_kept_and_what_does_not_fit_still_works(start):
    db = start("1MB")
    tables = [f"t{number}" for number in range(4)]
    size = max(large_summary(db, table) for table in tables)
    assert size < MB < size * len(tables)
    other = db.another()
    for _ in range(2):
        assert [planned(other, table) for table in tables] == [ZEBRAS] * len(tables)
    assert size / 2 < sum(files(db.cluster).values()) <= MB
    assert other.notices == []


def test_summaries_take_none_of_the_shared_memory_that_parallel_queries_need(start):
    db = start("256MB")

    def segments() -> set[str]:
        return {path.name for path in db.cluster.data.glob("pg_dynshmem/*")}

    large_summary(db)
    assert planned(db) == ZEBRAS
    before = segments()
    large_summary(db, "other")
    assert (planned(db.another(), "other"), segments()) == (ZEBRAS, before)


@pytest.mark.parametrize("crash", [False, True])
def test_a_restart_leaves_no_file_and_the_counts_begin_again(start, connect, crash):
    db = start("256MB")
    cluster, name = db.cluster, db.info.dbname
    large_summary(db)
    assert (planned(db), files(cluster) != {}) == (ZEBRAS, True)
    cluster.stop("immediate" if crash else "fast")
    cluster.start()
    assert files(cluster) == {}
    db = connect(cluster, name)
    assert planned(db) == ZEBRAS
    assert db.value("SELECT uses FROM like_stats_activity WHERE kind = 'summary'") == 1


def test_memory_is_flat_over_100000_plans(db):
    summarized(db)
    db.execute(PLAN_MANY, [1000])
    before = private_bytes(db)
    for _ in range(100):
        db.execute(PLAN_MANY, [1000])
    assert private_bytes(db) - before < MB


def test_memory_is_flat_over_1000_rebuilds(db):
    create(db, last=200)
    other = db.another()

    def rebuild(times: int) -> list[int]:
        for _ in range(times):
            build(db, col="btrim(name)", options="method => 'sscard'")
            assert other.estimate(f"SELECT FROM t WHERE btrim(name) {NEEDLE}") == ZEBRAS
        return [private_bytes(db), private_bytes(other)]

    before, after = rebuild(50), rebuild(1000)
    assert max(late - early for early, late in zip(before, after, strict=True)) < MB
