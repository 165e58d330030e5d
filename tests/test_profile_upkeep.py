"""A profile comes and goes with its table's summaries, and keeps the promises that they keep."""

import pytest
from orders import (
    ROWS,
    ZEBRA,
    create,
    is_apart,
    is_together,
    planned,
    profiled,
    profiles,
    rows_sql,
)
from psycopg import errors
from support import build, refresh, warnings

from scripts.harness.cluster import wait_until

PROFILE_BYTES = """
    binding IN (SELECT id FROM like_stats_catalog.binding WHERE kind = 'profile')"""


def test_the_view_describes_the_profile_that_a_summary_brings(db):
    profiled(db)
    ((columns, rows, sampled, size, changed, status),) = profiles(
        db, "columns, row_count, sampled_rows, size_bytes, changed, status"
    )
    assert columns == [column.name for column in db.execute("TABLE t LIMIT 0").description]
    assert (rows, sampled, changed, status) == (ROWS, ROWS, 0, "in use")
    assert size == db.value(
        f"SELECT length(main) + length(state) FROM like_stats_catalog.summary WHERE {PROFILE_BYTES}"
    )
    assert db.rows("SELECT col FROM like_stats") == [("name",)]
    db.set("like_stats.profiles", "off")
    assert profiles(db, "status") == ["disabled: SET like_stats.profiles = on"]


def test_only_the_method_auto_brings_one(db):
    create(db)
    build(db, options="method => 'sscard'")
    assert (refresh(db, "t"), profiles(db)) == ([], [])


def test_it_goes_with_the_last_summary_unless_it_was_asked_for(db):
    profiled(db)
    build(db, col="note")
    assert db.value("SELECT drop_like_stats('t', 'note')") == 1
    assert is_together(db)
    db.execute("SELECT drop_like_stats('t', 'name')")
    assert profiles(db) == []

    build(db)
    db.execute("ALTER TABLE t DROP name")
    assert db.value("SELECT count(*) FROM like_stats_catalog.summary") == 0
    assert profiles(db) == []

    db.execute("SELECT build_like_profile('t')")
    build(db, col="note")
    db.execute("SELECT drop_like_stats('t', 'note')")
    assert profiles(db, "status") == ["in use"]
    build(db, col="note")
    assert db.value("SELECT drop_like_stats('t')") == 1
    assert db.value("SELECT count(*) FROM like_stats_catalog.definition") == 0


def test_a_dropped_profile_stays_away_until_it_is_asked_for(db):
    profiled(db)
    db.execute("SELECT drop_like_profile('t')")
    build(db)
    db.execute("SELECT refresh_like_stats('t', force => true)")
    assert profiles(db) == []
    assert is_apart(db)
    assert db.value("SELECT build_like_profile('t')").startswith(f"t: {ROWS} rows in ")
    assert is_together(db)


def test_named_columns_are_the_only_ones_and_follow_ddl(db):
    profiled(db)
    db.execute("SELECT build_like_profile('t', '{price, state, price, is_flagged}')")
    build(db)
    assert profiles(db, "columns") == [["state", "price", "is_flagged"]]
    assert is_apart(db, f"{ZEBRA} AND tenant_id = 700")
    db.execute('ALTER TABLE t RENAME state TO "a, ""b""}"; ALTER TABLE t DROP price')
    for _ in ("before a refresh", "after it"):
        assert profiles(db, "columns, status") == [(['a, "b"}', "is_flagged"], "in use")]
        assert is_together(db, f'{ZEBRA} AND "a, ""b""}}" = \'closed\'')
        refresh(db)
    db.execute('ALTER TABLE t DROP is_flagged, DROP "a, ""b""}"')
    assert (profiles(db), db.notices) == ([], [])


def test_a_column_whose_type_changes_is_left_out_until_a_refresh(db):
    profiled(db)
    db.execute("""
        ALTER TABLE t ALTER state TYPE varchar COLLATE "POSIX", ADD extra int DEFAULT 1;
        ANALYZE t""")
    assert is_apart(db)
    assert is_together(db, f"{ZEBRA} AND is_flagged")
    assert refresh(db) == []
    assert is_together(db)
    assert "extra" in profiles(db, "columns")[0]


def test_it_holds_no_more_of_an_unnamed_column_than_analyze_does(db):
    create(db)
    db.execute("""
        ALTER TABLE t ADD secret text, ADD hidden text, ALTER hidden SET STATISTICS 0,
                      ADD coarse text, ALTER coarse SET STATISTICS 3;
        UPDATE t SET secret = 'secret' || id % 999, hidden = 'hidden', coarse = 'coarse' || id % 99
    """)
    build(db)
    stored = db.value(f"SELECT main FROM like_stats_catalog.summary WHERE {PROFILE_BYTES}")
    assert 0 < stored.count(b"secret") <= 201
    assert (stored.count(b"hidden"), stored.count(b"coarse")) == (0, 7)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ("NULL", errors.NullValueNotAllowed, "relation"),
        ("'v'", errors.WrongObjectType, '"v"'),
        ("'t', '{nope}'", errors.UndefinedColumn, '"nope"'),
        ("'t', '{ctid}'", errors.UndefinedColumn, '"ctid"'),
        ("'t', '{id, NULL}'", errors.NullValueNotAllowed, "columns"),
        ("'t', '{}'", errors.InvalidParameterValue, "columns"),
        ("'t', '{doc}'", errors.FeatureNotSupported, "jsonb"),
        ("'t', max_size => 'big'", errors.InvalidParameterValue, '"big"'),
        ("'t', max_size => '1kB'", errors.InvalidParameterValue, "2kB"),
    ],
)
def test_bad_input_is_refused_and_the_old_profile_stays(db, arguments, error, words):
    profiled(db)
    db.execute("ALTER TABLE t ADD doc jsonb; CREATE VIEW v AS TABLE t")
    with pytest.raises(error, match=words) as raised:
        db.execute(f"SELECT build_like_profile({arguments})")
    assert raised.value.diag.message_hint
    assert is_together(db)


def test_only_the_owner_builds_or_drops_one(db):
    profiled(db)
    other = db.another(db.new_role())
    for function in ("build_like_profile", "drop_like_profile"):
        with pytest.raises(errors.InsufficientPrivilege):
            other.execute(f"SELECT {function}('t')")


def test_a_column_is_used_only_for_a_role_that_may_read_it(db):
    profiled(db)
    role = db.new_role()
    db.execute(f"""
        GRANT SELECT (name, is_flagged) ON t TO {role};
        CREATE VIEW closed AS SELECT name FROM t WHERE state = 'closed';
        GRANT SELECT ON closed TO {role}""")
    reader = db.another(role)
    assert is_together(reader, f"{ZEBRA} AND is_flagged")
    assert is_apart(reader, ZEBRA, "closed")
    assert is_together(db, ZEBRA, "closed")
    assert profiles(reader, "columns, row_count, sampled_rows, size_bytes") == [(None,) * 4]
    db.execute("ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY everyone ON t USING (true)")
    assert is_apart(reader, f"{ZEBRA} AND is_flagged")


def test_a_rollback_leaves_what_was_there(db):
    profiled(db)
    other = db.another()
    with db.transaction(force_rollback=True):
        db.execute("SELECT drop_like_profile('t')")
        assert is_apart(db)
        assert is_together(other)
    assert is_together(db)


def test_a_stale_profile_is_not_used_and_a_refresh_mends_it(db):
    profiled(db)
    db.execute("UPDATE t SET price = price + 1")
    assert profiles(db, "status") == ["stale: run refresh_like_stats()"]
    assert is_apart(db.another())
    assert refresh(db) == ["verified"]
    assert is_together(db)


def test_after_a_delta_it_has_the_new_values_too(db):
    profiled(db)
    db.execute(f"INSERT INTO t {rows_sql(ROWS + 1, ROWS + 600)}")
    db.execute(f"UPDATE t SET name = 'Okapi ' || id, state = 'lost' WHERE id > {ROWS + 300}")
    db.execute("ANALYZE t")
    assert refresh(db) == ["incremental"]
    assert is_together(db, "name LIKE '%api%' AND state = 'lost'")
    assert is_together(db, "name ILIKE 'okapi%' AND state = 'lost'")
    assert is_together(db)


def test_a_profile_that_was_asked_for_has_a_row_in_a_refresh(db):
    create(db)
    db.execute("SELECT build_like_profile('t')")
    assert refresh(db, "t") == []
    db.execute("DELETE FROM t WHERE id = 5")
    ((col, action, detail),) = db.rows("SELECT col, action, detail FROM refresh_like_stats('t')")
    assert (col, action) == (None, "full")
    assert detail.startswith(f"profile: {ROWS - 1} rows")


def test_damage_gives_one_warning_and_leaves_the_summaries_in_use(db):
    profiled(db)
    db.execute(
        f"UPDATE like_stats_catalog.summary SET main = substr(main, 1, 999) WHERE {PROFILE_BYTES}"
    )
    later = db.another()
    assert is_apart(later)
    assert planned(later, ZEBRA) == ROWS / 20
    assert ["a profile" in warning for warning in warnings(later)] == [True]
    assert profiles(later, "status")[0].startswith("damaged")
    refresh(later)
    assert is_together(later)


def test_a_dump_keeps_what_was_asked_for_implied_and_declined(db, server, new_database):
    for table in ("asked", "implied", "declined"):
        profiled(db, table)
    db.execute("""
        SELECT build_like_profile('asked', '{price, is_flagged}', '1MB'),
               drop_like_profile('declined');
        ALTER TABLE asked DROP id; ALTER TABLE asked RENAME price TO "Price" """)
    copy = new_database(server, extension=False)
    server.psql(server.run("pg_dump", db.info.dbname), copy.info.dbname)
    assert profiles(copy, "status") == ["not built: run refresh_like_stats()"] * 2
    copy.execute("ANALYZE")
    refresh(copy)
    shown = "relation::text, columns, status"
    assert profiles(copy, shown) == profiles(db, shown)
    assert is_together(copy, table="implied")


def test_a_standby_plans_with_it(new_cluster, new_database, connect, cleanup):
    primary = new_cluster(settings={"autovacuum": "off"})
    db = new_database(primary)
    profiled(db)
    standby = cleanup.enter_context(primary.standby())
    replica = connect(standby, db.info.dbname)
    assert is_together(replica)
    db.execute("VACUUM FULL t")
    standby.wait_for_replay()
    assert is_together(replica)
    db.execute("SELECT drop_like_profile('t')")
    standby.wait_for_replay()
    assert is_apart(replica)


def test_connections_share_one_copy(new_cluster, new_database):
    db = new_database(new_cluster())
    profiled(db, last=20_000)
    assert all(is_together(db.another()) for _ in range(3))
    (size,) = profiles(db, "size_bytes")
    sizes = [path.stat().st_size for path in db.cluster.data.glob("base/pgsql_tmp/*/statistics/*")]
    assert sum(abs(found - size) <= 1024 for found in sizes) == 1


def test_the_background_worker_builds_and_refreshes_it(new_cluster, new_database):
    settings = {"shared_preload_libraries": "pg_like_stats", "like_stats.refresh_naptime": "1s"}
    db = new_database(new_cluster(settings=settings | {"like_stats.auto_refresh": "on"}))
    profiled(db)
    db.execute("""
        SELECT like_stats_catalog.forget(ARRAY[id]) FROM like_stats_catalog.binding WHERE is_list;
        ANALYZE t""")
    wait_until(lambda: profiles(db, "status") == ["in use"], "the first build")
    db.execute(f"INSERT INTO t {rows_sql(ROWS + 1, ROWS + 600)}")
    wait_until(lambda: profiles(db, "row_count") == [ROWS + 600], "the refresh")
    assert is_together(db)


def test_a_childs_further_column_hides_nothing(db):
    profiled(db)
    db.execute("CREATE TABLE child (further int) INHERITS (t)")
    refresh(db)
    assert profiles(db, "status, row_count") == [("in use", ROWS)]
