"""A profile estimates a pattern together with the rest of the WHERE clause."""

import pytest
from orders import (
    CLOSED,
    ROWS,
    ZEBRA,
    apart,
    count,
    create,
    is_apart,
    is_together,
    planned,
    profiled,
    rows_sql,
)
from support import build, q_error, refresh, warnings

BESIDE = [
    "state = 'closed'",
    "'closed' = state",
    "state <> 'open'",
    "state IN ('closed', 'lost')",
    "state NOT IN ('open', 'lost')",
    "state IS DISTINCT FROM 'open'",
    "state = 'closed' COLLATE \"C\"",
    "tenant_id = 701",
    "tenant_id = 701::bigint",
    "tenant_id IN (700, 702, 5)",
    "tenant_id BETWEEN 650 AND 750",
    "(tenant_id = 700 OR tenant_id > 990)",
    "price >= 850",
    "NOT price < 850",
    "is_flagged",
    "is_flagged IS NOT FALSE",
    "parent IS NOT NULL",
    "(state = 'closed' OR price > 995) AND is_flagged",
    "note LIKE 'striped%'",
    "note ILIKE '%STRIPED%'",
    "note !~ '^plain'",
    "strpos(note, 'striped') > 0",
    "(note LIKE ANY (ARRAY['stri%', 'spotted%']) OR tenant_id = 5)",
]
ABSENT = ["state = 'open'", "NOT is_flagged", "parent IS NULL", "price < 800", "note LIKE 'plain%'"]


def test_any_kind_of_condition_is_estimated_with_the_pattern(db):
    profiled(db)
    build(db, col="note")
    assert [other for other in BESIDE if not is_together(db, f"{ZEBRA} AND {other}")] == []
    assert [other for other in ABSENT if planned(db, f"{ZEBRA} AND {other}") > 3] == []
    assert is_together(db, f"{ZEBRA} OR note LIKE 'striped%'")
    assert is_together(db, f"{ZEBRA} OR is_flagged")
    assert is_together(db, "name NOT LIKE '%zebra%' AND state = 'closed'")
    assert db.notices == []


def test_a_search_of_each_word_in_several_columns(db):
    profiled(db)
    build(db, col="note")
    words = [
        f"(upper(name) LIKE upper('%{word}%') OR upper(note::text) LIKE upper('%{word}%'))"
        for word in ("zebra", "striped")
    ]
    assert is_together(db, " AND ".join(words))


@pytest.mark.parametrize(
    ("declared", "value", "constant"),
    [
        ("smallint", "n", "{}"),
        ("bigint", "n - 5000000000", "{} - 5000000000"),
        ("numeric(8, 2)", "n / 4.0", "{} / 4.0"),
        ("real", "n", "{}::float8"),
        ("date", "date '2020-01-01' + n", "timestamp '2020-01-01' + {} * interval '1 day'"),
        ("timestamptz", "to_timestamp(n)", "now() - (now() - to_timestamp({}))"),
        ("time", "time '00:00' + n * interval '1 s'", "time '00:00' + {} * interval '1 s'"),
        ("interval", "n * interval '1 h'", "{} * interval '60 min'"),
        ("uuid", "lpad(n::text, 32, '0')::uuid", "lpad('{}', 32, '0')::uuid"),
        ("varchar(9)", "'v' || n", "'v{}'"),
        ("char(9)", "'v' || n", "'v{}'"),
        ("citext", "'v' || n", "'V{}'"),
        ("inet", "inet '10.0.0.0' + n", "inet '10.0.0.0' + {}"),
        ("size", "('s' || n)::size", "'s{}'"),
        ("positive", "n", "{}"),
    ],
)
def test_types_are_compared_by_their_operator_classes(db, declared, value, constant):
    if declared == "citext":
        if not db.rows("SELECT FROM pg_available_extensions WHERE name = 'citext'"):
            pytest.skip("this server has no citext")
        db.execute("CREATE EXTENSION citext")
    labels = ", ".join(f"'s{n}'" for n in range(10, 30))
    db.execute(f"""
        CREATE TYPE size AS ENUM ({labels});
        CREATE DOMAIN positive AS int CHECK (VALUE > 0);
        CREATE TABLE t AS SELECT name, ({value})::{declared} AS c
        FROM ({rows_sql()}) r, LATERAL (SELECT 29 - id % 20) s (n);
        ANALYZE t""")
    build(db)
    for sign, number in [("=", 29), (">", 27), (">=", 29)]:
        assert is_together(db, f"{ZEBRA} AND c {sign} {constant.format(number)}"), sign
    assert planned(db, f"{ZEBRA} AND c <= {constant.format(28)}") == 1


def test_what_the_profile_cannot_try_keeps_its_own_effect(db):
    profiled(db)
    db.execute("ALTER TABLE t ADD tags int[] DEFAULT '{1}'; ANALYZE t")
    assert is_apart(db, f"{ZEBRA} AND upper(state) = 'CLOSED'")
    assert is_apart(db, f"{ZEBRA} AND (state = 'closed' OR tags @> '{{2}}')")
    share = planned(db, "id + 0 > 5") / ROWS
    assert planned(db, f"{CLOSED} AND id + 0 > 5") == pytest.approx(share * count(db), rel=0.05)


def test_a_table_with_no_pattern_keeps_the_stock_estimate(db):
    profiled(db)
    assert is_apart(db, "is_flagged AND state = 'closed'")
    assert is_apart(db, "note LIKE 'striped%' AND state = 'closed'")


def test_a_function_of_the_users_is_run_no_more_often(db):
    profiled(db)
    db.execute("""
        CREATE FUNCTION wanted() RETURNS text STABLE LANGUAGE plpgsql
        AS $$BEGIN RAISE NOTICE 'run'; RETURN 'closed'; END$$""")
    for condition in (f"{ZEBRA} AND state = wanted()", f"{ZEBRA} OR state = wanted()"):
        runs = []
        for enabled in ("off", "on"):
            db.notices.clear()
            db.set("like_stats.enabled", enabled)
            planned(db, condition)
            runs.append(len(db.notices))
        assert runs[0] == runs[1] > 0


def test_a_custom_plan_knows_its_parameters(db):
    profiled(db)
    db.execute("PREPARE q AS SELECT FROM t WHERE name LIKE $1 AND tenant_id = ANY ($2)")
    assert db.estimate("EXECUTE q('%zebra%', '{700, 701}')") == 200


def test_a_parameterized_scan_follows_the_estimate(db):
    profiled(db)
    db.execute("""
        CREATE INDEX ON t (tenant_id); CREATE TABLE tenant AS SELECT 700 AS id; ANALYZE tenant;
        SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_seqscan = off""")
    query = f"SELECT FROM tenant JOIN t ON t.tenant_id > tenant.id WHERE {CLOSED}"
    inner = db.explain(query)["Plan"]["Plans"][1]
    assert "tenant.id" in str(inner)
    assert inner["Plan Rows"] == pytest.approx(count(db) / 3, rel=0.1)


def test_a_sample_of_a_table_estimates_well_and_keeps_its_budget(db):
    profiled(db, last=60_000)
    db.execute("SELECT build_like_profile('t', max_size => '200kB')")
    ((sampled, size),) = db.rows("SELECT sampled_rows, size_bytes FROM like_profiles")
    assert 2000 < sampled < 20_000
    assert size <= 200 << 10
    assert is_together(db)
    assert is_together(db, f"{ZEBRA} AND price > 800")


def test_a_sample_that_saw_no_row_proves_little(db):
    profiled(db, last=60_000)
    db.execute("SELECT build_like_profile('t', '{state}', '2kB')")
    condition = "name LIKE '%zebra 12%' AND state = 'open'"
    assert planned(db, condition) >= apart(db, condition) / 3 > 5


@pytest.mark.parametrize("after_load", ["ANALYZE t", "CREATE INDEX ON t (created)", "SELECT"])
def test_new_rows_are_not_judged_by_those_that_predate_them(db, after_load):
    create(db)
    db.execute(f"UPDATE t SET name = 'okapi' WHERE id > {ROWS - 100}; ANALYZE t")
    build(db)
    db.execute(f"INSERT INTO t {rows_sql(ROWS + 1, ROWS + 1500)}; {after_load}")
    minute = "timestamptz '2020-01-01 00:00Z' + {} * interval '1 minute'".format
    latest = f"created > {minute(ROWS + 500)}"
    # The last of the old rows are all okapis and no zebras, and the new ones the other way round.
    assert planned(db, f"name LIKE 'okapi' AND {latest}") <= 10
    for condition in (f"{ZEBRA} AND {latest}", f"{ZEBRA} AND created > {minute(ROWS - 90)}"):
        assert q_error(planned(db, condition), count(db, condition)) < 1.5, condition


@pytest.mark.parametrize("after_change", ["ANALYZE t", "SELECT"])
@pytest.mark.parametrize(
    ("change", "condition"),
    [
        (f"UPDATE t SET state = 'open' WHERE {ZEBRA}", "state = 'open'"),
        ("UPDATE t SET is_flagged = false WHERE tenant_id = 700", "NOT is_flagged"),
        (
            "INSERT INTO t (name, price) SELECT 'zebra', 10.5 FROM generate_series(1, 300)",
            "price = 10.5",
        ),
    ],
)
def test_a_small_change_may_be_of_just_the_rows_asked_for(db, change, condition, after_change):
    profiled(db, last=20_000)
    condition = f"{ZEBRA} AND {condition}"
    assert planned(db, condition) <= 10
    db.execute(f"{change}; {after_change}")
    assert q_error(planned(db.another(), condition), count(db, condition)) < 1.5


@pytest.mark.parametrize("after_change", ["VACUUM ANALYZE t", "SELECT"])
def test_rows_that_were_updated_count_once(db, after_change):
    profiled(db, last=30_000)
    db.execute("UPDATE t SET note = 'seen' WHERE id > 24000")
    db.execute(after_change)
    for ids in ("id > 24000", "id > 28000", "id <= 15000"):
        condition = f"name LIKE '%a%' AND {ids}"
        assert q_error(planned(db.another(), condition), count(db, condition)) < 1.25, ids


def test_a_value_that_analyze_has_not_seen_is_not_taken_for_one_row(db):
    profiled(db)
    db.execute(f"INSERT INTO t {rows_sql(ROWS + 1, ROWS + 1000)}".replace("closed", "lost"))
    condition = f"{ZEBRA} AND state = 'lost'"
    assert q_error(planned(db.another(), condition), count(db, condition)) < 1.5
    refresh(db)
    assert planned(db, condition) == pytest.approx(count(db, condition), rel=0.1)


def test_updates_all_over_the_table_take_little_from_it(db):
    profiled(db, last=40_000)
    db.execute("UPDATE t SET note = 'seen' WHERE id % 23 = 0; ANALYZE t")
    assert is_together(db)
    assert is_together(db, f"{ZEBRA} AND tenant_id = 701")
    assert (
        planned(db, f"{ZEBRA} AND NOT is_flagged") < apart(db, f"{ZEBRA} AND NOT is_flagged") / 20
    )


def test_it_does_not_overrule_extended_statistics_that_have_seen_a_change(db):
    create(db, last=20_000)
    db.execute("CREATE STATISTICS s (mcv) ON state, is_flagged FROM t; ANALYZE t")
    build(db)
    db.execute("UPDATE t SET state = 'open' WHERE is_flagged; ANALYZE t")
    for state in ("open", "closed"):
        condition = f"name LIKE '%a%' AND is_flagged AND state = '{state}'"
        errors = [q_error(guess(db, condition), count(db, condition)) for guess in (planned, apart)]
        assert errors[0] <= max(1.2, errors[1]), state


def test_no_function_is_run_that_the_planner_would_not_run(db):
    profiled(db)
    failing = "current_setting('no.such_setting')::int"
    assert count(db, f"{ZEBRA} AND tenant_id = coalesce(tenant_id, {failing})") == ROWS / 20


def test_a_new_tenant_is_not_taken_to_have_no_rows(db):
    profiled(db)
    db.execute(f"INSERT INTO t {rows_sql(ROWS + 1, ROWS + 1000)}")
    db.execute(f"UPDATE t SET tenant_id = 5000 WHERE id > {ROWS}; ANALYZE t")
    assert q_error(planned(db, f"{ZEBRA} AND tenant_id = 5000"), 50) < 1.5
    assert is_together(db)


def test_a_value_that_rows_have_left_is_not_counted_still(db):
    profiled(db)
    db.execute("UPDATE t SET state = 'open' WHERE state = 'closed' AND id > 600; ANALYZE t")
    # Of 300 rows, 30 stay. Those that left are counted in a sample, so the remainder is rough.
    assert apart(db) < planned(db) < 1.5 * count(db)
    refresh(db)
    assert planned(db) == count(db)


def test_it_is_no_worse_than_extended_statistics(db):
    db.execute(f"""
        CREATE TABLE t AS SELECT name, id % 400 AS zip, 'city ' || id % 400 AS city
        FROM ({rows_sql(last=40_000)}) r;
        CREATE STATISTICS s ON zip, city FROM t; ANALYZE t""")
    build(db)
    for size in ("20kB", "4MB"):
        db.execute("SELECT build_like_profile('t', max_size => %s)", [size])
        for zip_code in range(1, 400, 57):
            condition = f"name LIKE '%a%' AND zip = {zip_code} AND city = 'city {zip_code}'"
            truth = count(db, condition)
            errors = [q_error(estimate(db, condition), truth) for estimate in (planned, apart)]
            assert errors[0] <= max(2, errors[1]), (size, condition)


def test_each_partition_is_estimated_by_its_own_profile(db):
    create(db, "source")
    db.execute("""
        CREATE TABLE t (LIKE source) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (2000);
        CREATE TABLE high (gone int, LIKE source); ALTER TABLE high DROP gone;
        ALTER TABLE t ATTACH PARTITION high FOR VALUES FROM (2000) TO (9000);
        INSERT INTO t TABLE source; ANALYZE t""")
    build(db)
    assert is_together(db)
    assert is_together(db, table="high")
    db.execute("SELECT build_like_profile('t', '{state}')")
    assert is_together(db)
    db.execute("CREATE TABLE later PARTITION OF t DEFAULT")
    assert db.value("SELECT status FROM like_profiles").startswith("partly in use, on 2 of 3")
    assert is_together(db)


def test_an_expression_and_any_method_have_their_rows_in_the_profile(db):
    create(db)
    build(db, col="name || '!'")
    build(db, col="note", options="method => 'learnt'")
    assert is_together(db, "name || '!' LIKE '%zebra%' AND note LIKE 'striped%'")


def test_a_panic_in_its_estimate_leaves_the_summaries_estimate(db):
    profiled(db)
    without = apart(db)
    db.execute("SET like_stats.debug_fault = together; SET like_stats.debug_panic = on")
    assert planned(db) == without
    assert len(warnings(db)) == 1
