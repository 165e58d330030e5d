"""A Citus coordinator with two workers. The tests are skipped where Citus is not installed."""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack

import pytest
from psycopg import Cursor, errors
from support import (
    NEEDLE,
    ROWS,
    ZEBRAS,
    build,
    create,
    in_background,
    planned,
    refresh,
    rows_sql,
    status,
    summarized,
    wait_for_lock,
    warnings,
)

from scripts.harness.cluster import Cluster, wait_until

SHARDS = 4
SETTINGS = {
    "shared_preload_libraries": "citus",
    "autovacuum": "off",
    "citus.node_conninfo": "sslmode=disable",
    "citus.shard_count": SHARDS,
    "like_stats.refresh_naptime": "1s",
}
ESTIMATE = "SELECT estimate, low, high FROM like_estimate(%s, %s, '%%zebra%%')"
PLACEMENTS = """
    SELECT shardid, nodename FROM pg_dist_shard JOIN pg_dist_shard_placement USING (shardid)
    WHERE logicalrelid = 't'::regclass ORDER BY 1"""

serial = itertools.count(1)
outside_utf8 = pytest.mark.parametrize(
    "nodes", ["ENCODING LATIN1 LOCALE 'C' TEMPLATE template0"], indirect=True
)


@pytest.fixture(scope="module")
def servers(installation) -> Iterator[list[Cluster]]:
    """The coordinator first."""
    if not (installation.extension_dir / "citus.control").exists():
        pytest.skip("Citus is not installed")
    with ExitStack() as stack:
        clusters = [stack.enter_context(Cluster(installation, settings=SETTINGS)) for _ in range(3)]
        for cluster in clusters:
            cluster.restart({"citus.local_hostname": cluster.directory})
        yield clusters


@pytest.fixture
def nodes(servers, connect, request):
    """A connection to a new database on each server, with the table `t` distributed."""
    name = f"citus_{next(serial)}"
    for cluster in servers:
        cluster.psql(f"CREATE DATABASE {name} {getattr(request, 'param', '')}")
        cluster.psql("CREATE EXTENSION citus", name)
    db, *workers = [connect(cluster, name) for cluster in servers]
    db.execute("SELECT citus_set_coordinator_host(%s, 5432)", [str(db.cluster.directory)])
    for worker in workers:
        db.execute("SELECT citus_add_node(%s, 5432)", [str(worker.cluster.directory)])
    db.execute("CREATE EXTENSION pg_like_stats; CREATE TABLE t (id integer, name text)")
    db.execute("SELECT create_distributed_table('t', 'id')")
    db.execute(f"INSERT INTO t {rows_sql()}")
    db.execute("ANALYZE t")
    yield db, *workers
    for cluster in servers:
        assert "was terminated by signal" not in cluster.log()
        if cluster.running:
            cluster.psql(f"DROP DATABASE {name} WITH (FORCE)")


def planned_on_workers(db, table: str = "t", col: str = "name") -> int:
    """The sum of the rows that the workers expect, by Citus's EXPLAIN."""
    db.set("citus.explain_all_tasks", "on")
    job = db.explain(f"SELECT * FROM {table} WHERE {col} {NEEDLE}")["Plan"]["Distributed Query"]
    return sum(task["Remote Plan"][0][0]["Plan"]["Plan Rows"] for task in job["Job"]["Tasks"])


def on_workers(nodes, view: str = "like_stats") -> int:
    return sum(worker.value(f"SELECT count(*) FROM {view}") for worker in nodes[1:])


def move_a_shard(db) -> None:
    (shard, source), *others = db.rows(PLACEMENTS)
    target = next(node for _, node in others if node != source)
    move = "SELECT citus_move_shard_placement(%s, %s, 5432, %s, 5432, 'block_writes')"
    db.execute(move, [shard, source, target])
    db.execute("CALL citus_cleanup_orphaned_resources()")


@pytest.mark.parametrize("col", ["name", "name || id"])
def test_a_build_reaches_every_shard_and_the_workers_plan_with_it(nodes, col):
    db = nodes[0]
    assert planned_on_workers(db, col=col) != ZEBRAS
    assert f"{ROWS} rows" in build(db, col=col, options="max_size => '400kB'")
    assert planned_on_workers(db, col=col) == ZEBRAS
    assert db.rows(ESTIMATE, ["t", col]) == [(ZEBRAS,) * 3]
    assert db.value(f"SELECT count(*) FROM t WHERE {col} {NEEDLE}") == ZEBRAS
    shown = "SELECT row_count, size_bytes <= 400 * 1024, changed, status FROM like_stats"
    assert db.rows(shown) == [(ROWS, True, 0, "in use")]
    profiles = "SELECT columns, row_count, sampled_rows, status FROM like_profiles"
    assert db.rows(profiles) == [(["id", "name"], ROWS, ROWS, "in use")]
    activity = "SELECT state, is_due, uses > 0, fallbacks FROM like_stats_activity WHERE kind = %s"
    assert db.rows(activity, ["summary"]) == [("in use", False, True, 0)]
    assert db.value("SELECT drop_like_stats('t', %s)", [col]) == 1
    assert on_workers(nodes) == on_workers(nodes, "like_profiles") == 0
    assert warnings(db) == []


def test_a_refresh_follows_the_rows_from_the_coordinator_and_on_a_worker(nodes):
    db = nodes[0]
    build(db)
    assert refresh(db) == refresh(db, "t") == []
    db.execute("UPDATE t SET name = 'zebra' WHERE id > 500")
    assert "stale" in status(db)
    assert refresh(db) == ["full"]
    zebras = db.value(f"SELECT count(*) FROM t WHERE name {NEEDLE}")
    assert planned_on_workers(db) == zebras

    # Citus hides the shards from these connections.
    db.execute("UPDATE t SET name = upper(name) WHERE id > 600")
    assert [refresh(worker) for worker in nodes[1:]] == [["full"] * (SHARDS // 2)] * 2
    db.execute("ALTER TABLE t RENAME name TO title")
    assert (status(db), on_workers(nodes)) == ("in use", SHARDS)
    assert planned_on_workers(db, col="title") == zebras - (ROWS - 600)
    db.execute("DROP TABLE t")
    stored = "SELECT count(*) FROM like_stats_catalog.summary"
    assert [node.value(stored) for node in nodes] == [0, 0, 0]


def test_a_reference_table_has_them_on_every_node_and_counts_once(nodes):
    db = nodes[0]
    db.execute(f"CREATE TABLE r AS {rows_sql()}")
    build(db, "r")
    db.execute("SELECT create_reference_table('r')")
    assert refresh(db) == ["full"]
    assert db.rows("SELECT relation::text, row_count, status FROM like_stats") == [
        ("r", ROWS, "in use")
    ]
    assert db.rows(ESTIMATE, ["r", "name"]) == [(ZEBRAS,) * 3]
    assert (on_workers(nodes), planned_on_workers(db, "r")) == (2, ZEBRAS)
    assert refresh(db) == []


def test_a_local_table_that_citus_takes_over_keeps_its_summary_in_sight(nodes):
    db = nodes[0]
    db.execute(f"CREATE TABLE own AS {rows_sql()}")
    build(db, "own")
    db.execute("SELECT citus_add_local_table_to_metadata('own')")
    listed = "SELECT regexp_replace(relation::text, '[0-9]+', 'N'), status FROM like_stats"
    assert db.rows(listed) == [("own_N", "in use")]
    dumped = "SELECT DISTINCT table_name FROM like_stats_catalog.dumped_definitions()"
    assert db.rows(dumped) == [("own",)]
    build(db, "own")
    assert db.rows(listed) == [("own", "in use")]


def test_an_explanation_points_to_the_shards(nodes):
    db = nodes[0]
    build(db)
    explained = db.rows(
        "SELECT * FROM explain_like_stats(%s)", [f"SELECT FROM t WHERE name {NEEDLE}"]
    )
    assert "on the shards" in str(explained)


def test_a_shard_that_is_moved_or_split_gets_them_back(nodes):
    db = nodes[0]
    build(db)
    db.execute("SELECT drop_like_profile('t')")
    move_a_shard(db)
    assert status(db).startswith(f"partly in use, on {SHARDS - 1} of {SHARDS} tables; not built")
    assert refresh(db) == ["full"]
    assert (status(db), planned_on_workers(db)) == ("in use", ZEBRAS)

    db.execute("SELECT isolate_tenant_to_new_shard('t', 1, shard_transfer_mode => 'block_writes')")
    db.execute("CALL citus_cleanup_orphaned_resources()")
    assert refresh(db) == ["full"]
    # The planner expects a row of the new shard that has no zebra.
    assert db.rows(ESTIMATE, ["t", "name"]) == [(ZEBRAS + 1, ZEBRAS, ZEBRAS)]
    for worker in nodes[1:]:
        refresh(worker)
    assert (on_workers(nodes), on_workers(nodes, "like_profiles")) == (SHARDS + 2, 0)


def test_a_moved_shard_gets_them_back_by_itself(nodes, cleanup):
    db = nodes[0]
    build(db)
    move_a_shard(db)
    switch = """
        LOAD 'pg_like_stats'; ALTER SYSTEM SET like_stats.auto_refresh = {};
        SELECT pg_reload_conf()"""
    for node in nodes:
        node.cluster.psql(switch.format("on"))
        cleanup.callback(node.cluster.psql, switch.format("off"))
    wait_until(lambda: planned_on_workers(db) == ZEBRAS and status(db) == "in use", "the refresh")


def test_a_partitioned_table(nodes):
    db = nodes[0]
    db.execute("""
        CREATE TABLE p (id integer, name text) PARTITION BY RANGE (id);
        CREATE TABLE early PARTITION OF p FOR VALUES FROM (1) TO (1001)""")
    db.execute("SELECT create_distributed_table('p', 'id')")
    db.execute("INSERT INTO p SELECT * FROM t WHERE id <= 1000")
    assert "1000 rows" in build(db, "p")
    db.execute("CREATE TABLE late PARTITION OF p DEFAULT")
    db.execute("INSERT INTO p SELECT * FROM t WHERE id > 1000")
    assert refresh(db) == ["full"]
    assert (status(db, "p"), planned_on_workers(db, "p")) == ("in use", ZEBRAS)
    with db.transaction():
        db.execute("TRUNCATE late")
        assert refresh(db) == []
    assert refresh(db) == ["full"]


def test_a_migration_does_not_wait_for_itself(nodes):
    db = nodes[0]
    with db.transaction():
        db.execute("ALTER TABLE t ADD note text")
        build(db)
        with pytest.raises(errors.ActiveSqlTransaction), db.transaction():
            db.execute("SELECT drop_like_stats('t')")
    assert any("left for the next refresh" in notice for notice in db.notices)
    assert refresh(db) == ["full"]
    assert planned_on_workers(db) == ZEBRAS


def test_a_build_that_is_rolled_back_can_be_dropped(nodes):
    db = nodes[0]
    with db.transaction(force_rollback=True):
        build(db)
    assert on_workers(nodes) == SHARDS
    assert db.value("SELECT drop_like_stats('t')") == on_workers(nodes) == 0


def test_a_drop_waits_until_a_view_has_listed_the_shards(nodes):
    db = nodes[0]
    build(db)
    reader, dropper = db.another(), db.another()
    for connection in (reader, dropper):
        assert status(connection) == "in use"
    reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
    with db.transaction():
        db.execute("LOCK pg_dist_placement")
        rows = in_background(reader.rows, "SELECT col FROM like_stats")
        wait_for_lock(db, reader)
        with pytest.raises(errors.LockNotAvailable), db.transaction():
            db.execute("LOCK t NOWAIT")
        dropped = in_background(dropper.execute, "DROP TABLE t")
        wait_for_lock(db, dropper)
    assert rows.result() == [("name",)]
    reader.execute("COMMIT")
    dropped.result()


def test_the_views_do_not_wait_for_a_table_that_is_being_dropped(nodes):
    db = nodes[0]
    build(db)
    with db.transaction():
        db.execute("DROP TABLE t")
        reader = db.another()
        assert status(reader).startswith("unknown")
        assert reader.rows("SELECT DISTINCT state FROM like_stats_activity") == [("unknown",)]


# Citus has begun to send rows by the second call of the function.
SENDING_ROWS = {
    "insert": "INSERT INTO t SELECT id, work(id) FROM generate_series(1, 3) id",
    "subquery": """
        SELECT DISTINCT id FROM t
        JOIN (SELECT id, work(id) FROM three OFFSET 0) own USING (id) WHERE work = 1""",
}
WORK = {
    "plpgsql": f"BEGIN RETURN (SELECT sign(count(*)) FROM own WHERE name {NEEDLE}); END",
    "sql": f"SELECT sign(count(*))::integer FROM own WHERE name {NEEDLE}",
}


@pytest.mark.parametrize("statement", SENDING_ROWS)
def test_a_function_can_search_while_its_rows_are_sent_to_the_workers(nodes, statement):
    db = nodes[0]
    summarized(db, "own")
    db.execute("CREATE TABLE three (id) AS VALUES (1), (2), (3)")
    for language, body in WORK.items():
        db.execute(f"""
            CREATE OR REPLACE FUNCTION search() RETURNS integer LANGUAGE {language} AS $${body}$$;
            CREATE OR REPLACE FUNCTION work(id integer) RETURNS integer LANGUAGE sql
            RETURN CASE id WHEN 1 THEN 1 ELSE search() END""")
        assert db.another().execute(SENDING_ROWS[statement]).rowcount == 3


def test_a_default_can_search_while_a_deferred_trigger_copies_rows(nodes):
    db = nodes[0]
    file = db.cluster.directory / "ids.csv"
    db.execute(f"""
        COPY (VALUES (-1), (-2), (-3)) TO '{file}';
        CREATE TABLE own (name text);
        CREATE TABLE queue (id integer);
        CREATE SEQUENCE calls;
        CREATE FUNCTION work() RETURNS text LANGUAGE plpgsql AS $$
        BEGIN
            IF nextval('calls') < 3 THEN RETURN NULL; END IF;
            RETURN (SELECT count(*) FROM own WHERE name {NEEDLE});
        END $$;
        CREATE FUNCTION load() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN COPY t (id) FROM '{file}'; RETURN NULL; END $$;
        CREATE CONSTRAINT TRIGGER load AFTER INSERT ON queue INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION load()""")
    db.execute("ALTER TABLE t ALTER name SET DEFAULT work()")
    db.another().execute("INSERT INTO queue VALUES (1)")
    assert db.rows("SELECT name FROM t WHERE id < 0 ORDER BY id DESC") == [(None,), (None,), ("0",)]


@outside_utf8
@pytest.mark.parametrize(("operator", "form"), [("ILIKE", "%{}%"), ("~*", "{}"), ("~", "(?i){}")])
def test_a_page_outside_utf8_can_give_the_rows_that_are_sent_to_the_workers(nodes, operator, form):
    db = nodes[0]
    db.execute("""
        CREATE EXTENSION pg_trgm;
        CREATE TABLE own (id integer PRIMARY KEY, name text);
        INSERT INTO own
        SELECT id, md5(id::text) || CASE WHEN id > 59900 THEN ' café' ELSE ' common' END
        FROM generate_series(1, 60000) id;
        CREATE INDEX ON own USING gin (name gin_trgm_ops);
        ANALYZE own""")
    build(db, "own")
    page = f"SELECT id FROM own WHERE name {operator} pattern ORDER BY id LIMIT 20"
    db.execute(f"""
        INSERT INTO t SELECT -1, (SELECT min(id) FROM ({page}) page)
        FROM unnest(ARRAY['{form.format("common")}', '{form.format("café")}']) pattern""")
    assert db.rows("SELECT name FROM t WHERE id = -1 ORDER BY name") == [("1",), ("59901",)]


@outside_utf8
def test_a_regex_outside_utf8_can_choose_the_rows_that_are_sent_to_the_workers(nodes):
    db = nodes[0]
    create(db, "own")
    db.execute("SET max_parallel_workers_per_gather = 0")
    assert db.execute("INSERT INTO t SELECT * FROM own WHERE name ~* 'é| '").rowcount == ROWS


def test_a_function_plans_as_in_stock_only_in_a_distributed_transaction(nodes):
    db = nodes[0]
    create(db, "own")
    db.execute(f"""
        CREATE FUNCTION planned() RETURNS integer LANGUAGE plpgsql AS $$
        DECLARE plan json;
        BEGIN
            EXPLAIN (FORMAT JSON) SELECT * FROM own WHERE name {NEEDLE} INTO plan;
            RETURN plan -> 0 -> 'Plan' ->> 'Plan Rows';
        END $$""")
    stock = planned(db, table="own")
    build(db, "own")
    assert db.value("SELECT planned()") == ZEBRAS != stock
    with db.transaction():
        db.execute("DELETE FROM t WHERE id < 0")
        assert db.value("SELECT planned()") == stock
        assert planned(db, table="own") == ZEBRAS


def test_logging_its_parameters_does_not_leave_a_statement_to_stock(nodes):
    db = nodes[0]
    summarized(db, "own")
    db.execute("LOAD 'auto_explain'")
    db.set("auto_explain.log_min_duration", 0)
    db.set("log_parameter_max_length_on_error", 64)
    with db.transaction():
        db.execute("DELETE FROM t WHERE id < 0")
        Cursor(db).execute("SELECT id FROM own WHERE name LIKE %s", ["%zebra%"])
    assert f"rows={ZEBRAS} " in db.cluster.log().rpartition("Seq Scan on own")[2]


def test_citus_can_be_dropped(servers, connect):
    name = f"citus_{next(serial)}"
    servers[0].psql(f"CREATE DATABASE {name}")
    db = connect(servers[0], name)
    db.execute("CREATE EXTENSION pg_like_stats")
    for _ in range(2):
        db.execute("CREATE EXTENSION citus")
        db.execute("DROP EXTENSION citus")
    assert warnings(db) == []


def test_a_role_that_cannot_read_citus_s_catalog_drops_an_extension_quietly(nodes):
    db = nodes[0]
    db.execute("REVOKE SELECT ON pg_dist_partition FROM PUBLIC")
    guest = db.another(db.new_role())
    guest.execute("DROP EXTENSION IF EXISTS other")
    assert warnings(guest) == []


def test_estimates_can_be_inserted_into_a_distributed_table(nodes):
    db = nodes[0]
    build(db)
    db.execute("""
        INSERT INTO t SELECT -1, estimate
        FROM unnest(ARRAY['%zebra%', '%zebra%']) pattern, like_estimate('t', 'name', pattern)""")
    assert db.rows("SELECT name::float FROM t WHERE id = -1") == [(ZEBRAS,)] * 2


def test_each_role_has_its_own_rights(nodes):
    db = nodes[0]
    owner, guest = db.new_role(), db.new_role()
    db.execute(f"ALTER TABLE t OWNER TO {owner}")
    build(db.another(owner))
    assert status(db.another(owner)) == "in use"
    other = db.another(guest)
    assert other.rows("SELECT row_count, left(status, 6) FROM like_stats") == [(None, "hidden")]
    assert other.rows(ESTIMATE, ["t", "name"]) == [(None,) * 3]
    for call in (
        "build_like_stats('t', 'name')",
        "refresh_like_stats('t')",
        "drop_like_stats('t')",
    ):
        with pytest.raises(errors.InsufficientPrivilege):
            other.execute(f"SELECT {call}")
    with pytest.raises(errors.FeatureNotSupported, match="cannot be changed on this node"):
        build(nodes[1])


def test_a_failure_names_its_shard(nodes):
    db = nodes[0]
    with pytest.raises(errors.DivisionByZero, match=r'shard "t_\d+" on '):
        build(db, col="name || 1 / (id - 7)")
    build(db)
    with pytest.raises(errors.ProgramLimitExceeded, match="200000 bytes"):
        db.execute("SELECT like_estimate('t', 'name', repeat('a', 200000))")
    nodes[2].cluster.stop()
    try:
        assert "failed to connect" in status(db)
        assert refresh(db) == ["failed"]
    finally:
        nodes[2].cluster.start()
    refresh(db)
    assert status(db) == "in use"


def test_a_shard_whose_build_fails_gets_the_new_options_later(nodes):
    db = nodes[0]
    col = "name || 1 / id"
    build(db, col=col)
    db.execute("INSERT INTO t VALUES (0, 'no quotient')")
    with db.transaction():
        db.execute("ALTER TABLE t ADD note text")
        build(db, col=col, options="method => 'learnt'")
    assert refresh(db) == ["failed"]
    db.execute("DELETE FROM t WHERE id = 0")
    assert refresh(db) == ["full"]
    learnt = "SELECT count(*) FROM like_stats WHERE guarantee NOT LIKE '%SSCard%'"
    assert sum(worker.value(learnt) for worker in nodes[1:]) == SHARDS


def on_shards(db, query: str) -> str:
    db.set("citus.explain_all_tasks", "on")
    return str(db.value(f"EXPLAIN (ANALYZE, FORMAT JSON) {query}"))


def test_shards_get_fast_matching_a_plan_switch_and_a_derived_filter(nodes):
    db = nodes[0]
    db.execute("""
        CREATE EXTENSION pg_trgm; CREATE TABLE u (id int PRIMARY KEY, name text);
        SELECT create_distributed_table('u', 'id', colocate_with => 't')""")
    db.execute(f"INSERT INTO t {rows_sql(ROWS + 1, 80_000, 'okapi', 40)}")
    db.execute(f"INSERT INTO u {rows_sql(1, 80_000, 'okapi', 30)}")
    db.execute("ALTER TABLE t ADD PRIMARY KEY (id)")
    for table in ("t", "u"):
        db.execute(f"CREATE INDEX ON {table} USING gin (name gin_trgm_ops)")
        db.execute(f"ANALYZE {table}")
        build(db, table)
    page = "SELECT * FROM t WHERE name ILIKE '%ab%' ORDER BY id LIMIT 50"
    across = "SELECT id FROM t JOIN u USING (id) WHERE t.name ILIKE '%okapi%' OR u.name ~ 'okapi'"
    assert ("PlanSwitch" in on_shards(db, page), "DerivedFilter" in on_shards(db, across)) == (
        True,
        True,
    )
    for query in (page, across):
        compared = db.rows("SELECT * FROM compare_like_stats(%s)", [query])[0]
        assert (compared[2], compared[3] == compared[4]) == (True, False)
    noted = "SELECT note FROM explain_like_stats($$SELECT FROM %s WHERE name ~ 'a.b'$$)"
    notes = db.rows("SELECT result FROM run_command_on_shards('t', %s)", [noted])
    assert ["fast matching is used" in note for (note,) in notes] == [True] * SHARDS


def test_a_setting_reaches_the_workers(nodes):
    db = nodes[0]
    build(db)
    assert planned_on_workers(db) == ZEBRAS
    db.execute("SELECT set_like_stats('enabled', 'off')")
    assert ZEBRAS not in (planned_on_workers(db), planned_on_workers(db.another()))
    db.execute("SELECT set_like_stats('enabled', NULL)")
    wait_until(lambda: planned_on_workers(db) == ZEBRAS, "the reset")
    db.set("citus.propagate_set_commands", "local")
    with db.transaction():
        db.execute("SET LOCAL like_stats.enabled = off")
        assert planned_on_workers(db) != ZEBRAS
    assert (planned_on_workers(db), warnings(db)) == (ZEBRAS, [])


@pytest.mark.parametrize("first", ["SELECT", "SELECT citus_add_local_table_to_metadata('own')"])
def test_a_definition_survives_the_distribution_of_its_table(nodes, first):
    db = nodes[0]
    db.execute(f"CREATE TABLE own AS {rows_sql()}")
    build(db, "own", options="max_length => 20")
    db.execute(first)
    for change in (
        "create_distributed_table('own', 'id')",
        "alter_distributed_table('own', shard_count => 2, cascade_to_colocated => false)",
    ):
        db.execute(f"SELECT {change}")
        db.execute("ANALYZE own")
        refresh(db)
        assert (status(db, "own"), planned_on_workers(db, "own")) == ("in use", ZEBRAS)
    db.execute("SELECT undistribute_table('own')")
    db.execute("ANALYZE own")
    refresh(db)
    assert (planned(db, "own"), on_workers(nodes)) == (ZEBRAS, 0)
    assert db.rows("SELECT max_length FROM like_stats_catalog.definition WHERE col = 'name'") == [
        (20,)
    ]


def test_a_dump_of_the_coordinator_restores(nodes, connect):
    db = nodes[0]
    build(db)
    dump, name = db.cluster.run("pg_dump", db.info.dbname), f"{db.info.dbname}_copy"
    db.cluster.psql(f"CREATE DATABASE {name}")
    db.cluster.psql(dump, name)
    copy = connect(db.cluster, name)
    copy.execute("SELECT create_distributed_table('t', 'id')")
    copy.execute("ANALYZE t")
    assert refresh(copy) == ["full"]
    assert (status(copy), planned_on_workers(copy)) == ("in use", ZEBRAS)


def test_an_order_that_makes_no_sense_is_refused(db):
    version = db.value("SELECT extversion FROM pg_extension WHERE extname = 'pg_like_stats'")
    for order in ("", f"{version}:", f"{version}:ffffffffffffffffff", "0.1.0:00"):
        with pytest.raises(errors.InvalidParameterValue):
            db.execute("SELECT like_stats_catalog.serve_shard(%s)", [order])
