"""The view like_stats_activity shows that statistics are used, and how their refreshes end."""

import re

import pytest
from support import NEEDLE, build, create, planned, refresh, rows_sql, summarized

from scripts import CHECKOUT

COUNTS = "uses, fallbacks, fallback_reason"


def shown(db, columns: str, kind: str = "summary") -> tuple:
    (row,) = db.rows(f"SELECT {columns} FROM like_stats_activity WHERE kind = %s", [kind])
    return row


def alerts(db) -> list[tuple]:
    manual = (CHECKOUT / "docs/operations.md").read_text()
    (query,) = re.findall(r"## Monitoring.*?```sql\n(.*?)```", manual, re.DOTALL)
    return db.rows(query)


def test_each_planning_counts_once_on_any_connection(db):
    db.execute("""
        CREATE TABLE t (id int, name text) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (900);
        CREATE TABLE high PARTITION OF t DEFAULT""")
    db.execute(f"INSERT INTO t {rows_sql()}; ANALYZE t")
    build(db)
    assert shown(db, f"{COUNTS}, last_used") == (0, 0, None, None)
    planned(db.another())
    planned(db.another(), test=f"{NEEDLE} AND name LIKE 'a%' AND id % 2 = 0 AND id > 5")
    db.rows("SELECT * FROM check_like_stats('t', 'name')")
    assert shown(db, f"{COUNTS}, last_used BETWEEN counted_since AND now()") == (2, 0, None, True)
    assert shown(db, "uses", "profile") == (1,)
    refresh(db, "t")
    assert shown(db, "uses") == (2,)
    build(db)
    assert shown(db, "uses") == (0,)


def test_the_commonest_reason_for_the_stock_estimate(db):
    summarized(db)
    planned(db, test="LIKE (SELECT 'a%')")
    assert shown(db, COUNTS) == (0, 1, "the pattern was not known")
    for _ in range(2):
        planned(db, test=r"~ '(a)\1'")
    assert shown(db, COUNTS) == (0, 3, "the pattern or its collation was not understood")
    db.execute("UPDATE t SET name = upper(name)")
    for _ in range(3):
        planned(db)
    assert shown(db, f"{COUNTS}, state, is_due") == (0, 6, "stale", "stale", True)


def test_a_role_that_gets_no_estimate_is_counted(db):
    summarized(db)
    role = db.new_role()
    db.execute(f"CREATE VIEW v AS TABLE t; GRANT SELECT ON v TO {role}")
    planned(db.another(role), "v")
    assert shown(db, COUNTS) == (0, 1, "the role may not read the whole column")


def test_only_a_search_of_its_own_column_counts_for_a_summary_that_is_not_built(db):
    summarized(db)
    db.execute("DELETE FROM like_stats_catalog.summary; ALTER TABLE t ADD other text")
    planned(db, col="other")
    planned(db, col="lower(name)")
    assert shown(db, f"{COUNTS}, state, last_refresh") == (0, 1, "not built", "not built", None)


def test_how_the_last_refresh_ended(db):
    create(db)
    build(db, col="(id * 1000)::text")
    ending = "last_refresh_result, last_refresh_error"
    assert (shown(db, ending), alerts(db)) == (("full", None), [])
    db.execute("INSERT INTO t VALUES (2001)")
    refresh(db, "t")
    assert shown(db, ending) == ("incremental", None)
    db.execute("INSERT INTO t VALUES (2000000000)")
    refresh(db, "t")
    assert shown(db, ending) == ("failed", "integer out of range")
    assert "failed" in alerts(db)[0]
    db.execute("DELETE FROM t WHERE id > 2000")
    refresh(db, "t")
    assert (shown(db, ending), alerts(db)) == (("verified", None), [])


@pytest.mark.parametrize("attributes", ["IN ROLE pg_monitor", ""])
def test_a_monitor_sees_all_but_the_text_of_an_error(db, attributes):
    db.execute("CREATE TABLE t AS SELECT '1'::text AS name")
    build(db, col="name::integer::text")
    planned(db, col="name::integer::text")
    db.execute("UPDATE t SET name = 'secret'")
    refresh(db)
    other = db.another(db.new_role(attributes))
    seen = shown(other, "state, uses, last_refresh_result, last_refresh_error")
    assert seen == (("stale", 1, "failed", None) if attributes else (None,) * 4)
    assert "secret" not in str(other.rows("TABLE like_stats_activity") + alerts(other))
    assert bool(alerts(other)) == bool(attributes)
