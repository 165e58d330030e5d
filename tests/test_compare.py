"""compare_like_stats() runs a query both ways, as its caller, and changes nothing."""

from typing import NamedTuple

import pytest
from advice import advice
from psycopg import errors
from support import NEEDLE, ZEBRAS, create, summarized, warnings

SEARCH = f"SELECT * FROM t WHERE name {NEEDLE}"


class Comparison(NamedTuple):
    stock_ms: float
    our_ms: float
    same_rows: bool
    stock_plan: str
    our_plan: str


def compare(db, query: str, params: list[str | None] | None = None, runs: int = 1) -> Comparison:
    (row,) = db.rows("SELECT * FROM compare_like_stats(%s, %s, %s)", [query, params, runs])
    return Comparison(*row)


def plan(db, query: str) -> str:
    return "\n".join(line for (line,) in db.rows(f"EXPLAIN {query}"))


@pytest.mark.parametrize("setting", ["enabled = on", "enabled = off", "track_only = on"])
def test_it_gives_both_plans_whatever_the_settings_are(db, setting):
    summarized(db)
    ours = plan(db, SEARCH)
    db.set("like_stats.enabled", "off")
    stock = plan(db, SEARCH)
    new = db.another()
    new.execute(f"SET like_stats.{setting}")
    result = compare(new, SEARCH + ";", runs=3)
    assert (result.stock_plan, result.our_plan, result.same_rows) == (stock, ours, True)
    assert ours != stock
    name, value = setting.split(" = ")
    assert new.value(f"SHOW like_stats.{name}") == value


def test_each_side_has_its_own_time_and_its_functions_their_own_plans(db):
    summarized(db)
    db.execute(f"""
        CREATE FUNCTION tell() RETURNS int LANGUAGE plpgsql AS $$BEGIN
            PERFORM pg_sleep(0.2) WHERE NOT current_setting('like_stats.enabled')::boolean;
            RETURN (SELECT count(*) FROM t WHERE name {NEEDLE});
        END$$""")
    db.execute("LOAD 'auto_explain'; SET auto_explain.log_level = notice")
    db.execute("SET auto_explain.log_nested_statements = on; SET auto_explain.log_min_duration = 0")
    result = compare(db, "SELECT tell()")
    assert result.stock_ms >= 200
    scans = [notice for notice in db.notices if "Seq Scan on t" in notice]
    assert [f"rows={ZEBRAS} " in scan for scan in scans] == [False, True]


def test_parameters_are_read_as_their_types(db):
    summarized(db)
    query = "SELECT * FROM t WHERE name LIKE $1 AND ($2::date IS NULL OR id > 0) LIMIT $3"
    assert f"rows={ZEBRAS} " in compare(db, query, ["%zebra%", None, "500"]).our_plan
    with pytest.raises(errors.InvalidTextRepresentation, match="many"):
        compare(db, query, ["%zebra%", None, "many"])
    with pytest.raises(errors.InvalidParameterValue, match="parameters is 3"):
        compare(db, query, ["%zebra%"])
    with pytest.raises(errors.IndeterminateDatatype):
        compare(db, "SELECT $2::int", ["1", "2"])


@pytest.mark.parametrize(
    ("query", "same_rows"),
    [
        ("SELECT id, NULL, point(id, 1), to_json(t) FROM t ORDER BY random()", True),
        ("SELECT FROM t WHERE false", True),
        ("(VALUES (1)) UNION ALL SELECT 1", True),
        ("SELECT CASE WHEN is_ours THEN '' END FROM side", False),
        ("SELECT FROM t, side WHERE id <= 2 OR (is_ours AND id <= 4)", False),
    ],
)
def test_rows_agree_in_any_order(db, query, same_rows):
    create(db)
    db.execute("CREATE VIEW side AS SELECT current_setting('like_stats.enabled')::boolean is_ours")
    assert compare(db, query).same_rows == same_rows


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM t",
        "WITH gone AS (DELETE FROM t RETURNING id) TABLE gone",
        "SELECT * FROM t FOR UPDATE",
        "SELECT * INTO u FROM t",
        "SELECT 1; DELETE FROM t",
        "SELECT wipe()",
        "SELECT nextval('serial')",
        "TRUNCATE t",
        "",
    ],
)
def test_it_refuses_to_write(db, query):
    summarized(db)
    db.execute("CREATE FUNCTION wipe() RETURNS void LANGUAGE sql AS 'DELETE FROM t'")
    db.execute("CREATE SEQUENCE serial")
    with pytest.raises(
        (errors.ReadOnlySqlTransaction, errors.FeatureNotSupported, errors.SyntaxError)
    ):
        compare(db, query)
    assert db.value(f"SELECT count(*) FROM ({SEARCH}) found") == ZEBRAS


def test_nothing_stays_of_what_it_may_do(db):
    create(db, last=20_000)
    db.execute("""
        CREATE TEMP TABLE log (n int);
        CREATE FUNCTION note() RETURNS void LANGUAGE sql AS 'INSERT INTO log VALUES (1)'""")
    with db.transaction():
        compare(db, "SELECT note(), set_config('work_mem', '77kB', false)")
        compare(db, SEARCH, runs=5)
        db.execute("INSERT INTO t VALUES (0, 'still writable')")
    assert (db.rows("TABLE log"), advice(db), warnings(db)) == ([], [], [])
    assert db.value("SHOW work_mem") != "77kB"


def test_it_has_the_callers_rights_and_timeout(db):
    summarized(db)
    with pytest.raises(errors.InsufficientPrivilege):
        compare(db.another(db.new_role()), SEARCH)
    for runs in (0, 1001):
        with pytest.raises(errors.InvalidParameterValue, match=f"runs: {runs}"):
            compare(db, SEARCH, runs=runs)
    db.set("statement_timeout", "200ms")
    with pytest.raises(errors.QueryCanceled):
        compare(db, "SELECT pg_sleep(60)")
    assert db.value("SHOW like_stats.enabled") == "on"


def test_a_parallel_plan_runs(db):
    summarized(db)
    for name in ("parallel_setup_cost", "parallel_tuple_cost", "min_parallel_table_scan_size"):
        db.set(name, 0)
    result = compare(db, SEARCH)
    assert ("Gather" in result.our_plan, result.same_rows) == (True, True)
