"""An OR across tables gets a filter on one of them, which changes no result."""

import pytest
from advice import follow, reasons, statements
from events import ran, without
from psycopg import errors
from shop import (
    BY_CUSTOMER,
    BY_TAG,
    COMMON,
    ORDERS,
    RARE,
    create_shop,
    either,
    filter_plan,
    rows_scanned,
    verdict,
)
from support import in_background, wait_for_lock

WORD = f"'%{RARE}%'"
EMAIL_OR_NOTHING = "coalesce(c.email, '')"
COUNT = f"SELECT count(*) FROM {BY_CUSTOMER} WHERE {either()}"
HAS_TAG = f"""
    EXISTS (SELECT FROM label l JOIN tag t ON t.id = l.tag_id
            WHERE l.purchase_id = p.id AND t.name ILIKE {WORD})"""
FORMS = {
    "count": COUNT,
    "inner join": f"SELECT p.id, c.email FROM {BY_CUSTOMER.replace('LEFT', '')} WHERE {either()}",
    "to many": f"""
        SELECT c.id, p.id FROM customer c LEFT JOIN purchase p ON p.customer_id = c.id
        WHERE {either()}""",
    "link table": f"SELECT DISTINCT p.* FROM {BY_TAG} WHERE {either(other='t.name')}",
    "groups": f"SELECT c.email, count(*) FROM {BY_CUSTOMER} WHERE {either()} GROUP BY 1",
    "page": f"SELECT p.id FROM {BY_CUSTOMER} WHERE {either()} ORDER BY p.id DESC LIMIT 100",
    "exists": f"SELECT id FROM purchase p WHERE p.note ILIKE {WORD} OR {HAS_TAG}",
    "in": f"""
        SELECT id FROM purchase p WHERE p.note ILIKE {WORD}
            OR customer_id IN (SELECT id FROM customer WHERE email ILIKE {WORD})""",
    "two words": f"SELECT p.id FROM {BY_CUSTOMER} WHERE {either(COMMON)} AND {either()}",
    "arm without a pattern": f"SELECT p.id FROM {BY_CUSTOMER} WHERE {either()} OR c.id = 17",
    "conjunction": f"""
        SELECT p.id FROM {BY_CUSTOMER}
        WHERE p.note ILIKE {WORD} OR c.email ILIKE {WORD} AND 100 / (p.id + 1) = 0""",
    "inner or": f"SELECT p.id FROM {BY_CUSTOMER} WHERE p.id > 9 AND {either()} OR p.id = 5",
    "coalesce": f"SELECT p.id FROM {BY_CUSTOMER} WHERE {either(other=EMAIL_OR_NOTHING)}",
    "beside a full join": f"""
        SELECT p.id, t.id FROM {BY_CUSTOMER}
        JOIN (tag t FULL JOIN tag u ON u.id = t.id + 1000) ON coalesce(u.id, t.id) = p.id % 2000
        WHERE {either()}""",
    "inside exists": f"""
        SELECT id FROM purchase o
        WHERE EXISTS (SELECT FROM {BY_TAG} WHERE {either(other="t.name")} AND p.id = o.id)""",
    "view": f"SELECT id FROM listing WHERE note ILIKE {WORD} OR email ILIKE {WORD}",
    "subquery": f"SELECT count(*) FROM (SELECT DISTINCT p.* FROM {BY_CUSTOMER} WHERE {either()}) s",
}
LISTING = f"CREATE VIEW listing AS SELECT p.id, p.note, c.email FROM {BY_CUSTOMER}"
# With a filter on either of these, rows would be lost or the query would fail.
REFUSED = {
    "no partner": (f"{BY_CUSTOMER} WHERE p.note ILIKE {WORD} OR c.id IS NULL", "has no partner"),
    "coalesce": (f"{BY_CUSTOMER} WHERE {either(other=f'coalesce(c.email, {WORD})')}", "no partner"),
    "in on": (f"{BY_CUSTOMER} AND {either()} WHERE c.id IS NULL OR c.id > 0", "fail the OR"),
    "full join": (f"{BY_CUSTOMER.replace('LEFT', 'FULL')} WHERE {either()}", "no plain table"),
    "not in": (
        f"""{BY_CUSTOMER} WHERE {either()}
            OR p.id NOT IN (SELECT purchase_id FROM label WHERE tag_id > 0)""",
        "cannot safely be run",
    ),
    "aggregate": (
        f"{BY_CUSTOMER} WHERE {either()} OR EXISTS (SELECT max(id) FROM tag WHERE id = p.id)",
        "cannot safely be run",
    ),
    "scalar subquery": (
        f"purchase p WHERE {either(other='(SELECT email FROM customer WHERE id = customer_id)')}",
        "cannot safely be run",
    ),
    "division": (
        f"{BY_CUSTOMER} WHERE p.customer_id <> 8 AND ({either()} OR 1 / (c.id - 8) = 1)",
        "cannot safely be run",
    ),
    "volatile": (f"{BY_CUSTOMER} WHERE {either()} AND random() < 2", "volatile"),
}


def assert_same_rows(db, query: str) -> None:
    ours, stock = db.rows(query), without("enabled", db, type(db).rows, query)
    assert sorted(ours, key=repr) == sorted(stock, key=repr) != [], query


def force(db, most_tids: int = ORDERS * 2) -> None:
    db.set("like_stats.debug_most_tids", most_tids)


@pytest.mark.parametrize("partitioned", [False, True], ids=["plain", "partitioned"])
def test_each_form_reads_few_rows_and_gives_stocks(db, partitioned):
    create_shop(db, partitioned=partitioned)
    db.execute(LISTING)
    for name, query in FORMS.items():
        assert filter_plan(db, query) == "first", name
        assert rows_scanned(db, query) < ORDERS / 5, name
        assert without("derived_filters", db, rows_scanned, query) >= ORDERS / 2, name
        assert_same_rows(db, query)


def test_no_filter_is_derived_unless_it_is_implied(db):
    create_shop(db)
    force(db)
    for name, (rest, reason) in REFUSED.items():
        query = f"SELECT count(*) FROM {rest}"
        assert filter_plan(db, query) is None, name
        assert reason in verdict(db, query), name


def test_a_common_word_gets_no_filter(db):
    create_shop(db)
    assert 'a filter on "purchase" is derived' in verdict(db, COUNT)
    query = COUNT.replace(RARE, COMMON)
    assert filter_plan(db, query) is None
    assert "too many rows match" in verdict(db, query)


def test_the_filter_is_given_up_if_its_word_turns_out_common(db):
    create_shop(db)
    page = FORMS["page"]
    db.execute(f"PREPARE counted AS {COUNT}; PREPARE paged AS {page}")
    assert filter_plan(db, "EXECUTE counted") == filter_plan(db, "EXECUTE paged") == "first"
    db.execute(f"UPDATE customer SET email = '{RARE}' WHERE id % 2 = 0")

    nodes = ran(db, "EXECUTE counted")
    (node,) = [node for node in nodes if "Most TIDs" in node]
    longest = max(node["Actual Rows"] for node in nodes if node["Node Type"] == "Limit")
    assert node["Plan Used"] == "second"
    assert longest <= node["Most TIDs"] + 1 < ORDERS / 4
    assert db.rows("EXECUTE counted") == without("enabled", db, type(db).rows, COUNT)
    # The page is then filled by the walk, as in stock.
    assert ran(db, "EXECUTE paged")[0]["Plan Used"] == "first"
    assert db.rows("EXECUTE paged") == without("enabled", db, type(db).rows, page)


def test_a_branch_that_takes_too_long_is_stopped(db):
    create_shop(db)
    db.execute(f"PREPARE counted AS {COUNT}")
    assert filter_plan(db, "EXECUTE counted") == "first"
    # None of these has an order, so no LIMIT would end their search.
    db.execute(f"INSERT INTO customer SELECT -id, '{RARE}' FROM generate_series(1, 200000) id")
    nodes = ran(db, "EXECUTE counted")
    assert filter_plan(db, "EXECUTE counted") == "second"
    assert max(node["Actual Loops"] for node in nodes) < 50_000
    assert db.rows("EXECUTE counted") == without("enabled", db, type(db).rows, COUNT)


def test_the_tids_fit_in_work_mem(db):
    create_shop(db)
    db.set("work_mem", "64kB")
    (most,) = [node["Most TIDs"] for node in ran(db, COUNT) if "Most TIDs" in node]
    assert most * 40 <= 64 * 1024


def test_the_query_that_loads_the_library_gets_a_filter(db):
    create_shop(db)
    db.execute(LISTING)
    for name, query in FORMS.items():
        assert filter_plan(db.another(), query) == "first", name


def test_a_prepared_statement_gets_one_for_each_rare_word(db):
    create_shop(db)
    db.execute(f"PREPARE counted (text) AS {COUNT.replace(WORD, '$1')}")
    for _ in range(8):
        assert filter_plan(db, f"EXECUTE counted ('%{COMMON}%')") is None
    assert filter_plan(db, f"EXECUTE counted ({WORD})") == "first"


def test_a_bad_pattern_fails_only_where_it_does_in_stock(db):
    create_shop(db)
    force(db)
    db.execute("INSERT INTO customer VALUES (-1, 'lonely customer')")
    query = (
        f"SELECT count(*) FROM {BY_CUSTOMER} WHERE p.note LIKE {WORD} OR c.email LIKE 'lonely\\'"
    )
    assert_same_rows(db, query)


def test_a_users_function_is_run_only_on_rows_that_an_index_has_had_it_run_on(db):
    create_shop(db)
    db.execute("""
        CREATE FUNCTION folded(value text) RETURNS text IMMUTABLE STRICT LANGUAGE plpgsql AS $$
        BEGIN RETURN lower(value); END $$""")
    query = f"SELECT count(*) FROM {BY_CUSTOMER} WHERE {either(other='folded(c.email)')}"
    assert filter_plan(db, query) is None
    db.execute("CREATE INDEX ON customer USING gin (folded(email) gin_trgm_ops); ANALYZE customer")
    assert filter_plan(db, query) == "first"
    assert_same_rows(db, query)


def test_rights_are_those_that_the_query_needs(db):
    create_shop(db)
    role = db.new_role()
    db.execute(f"{LISTING}; GRANT SELECT ON listing TO {role}")
    user = db.another(role)
    force(user)
    assert filter_plan(user, FORMS["view"]) == "first"
    assert_same_rows(user, FORMS["view"])

    db.execute(f"GRANT SELECT (customer_id, note) ON purchase TO {role}")
    with pytest.raises(errors.InsufficientPrivilege):
        user.execute(COUNT)
    db.execute(f"GRANT SELECT ON customer TO {role}")
    assert filter_plan(user, COUNT) == "first"
    assert_same_rows(user, COUNT)


def test_no_branch_reads_past_a_policy_or_a_barrier(db):
    create_shop(db)
    role = db.new_role()
    db.execute(f"""
        CREATE VIEW known WITH (security_barrier) AS SELECT * FROM customer WHERE id > 100;
        ALTER TABLE customer ENABLE ROW LEVEL SECURITY;
        CREATE POLICY later ON customer USING (id > 100);
        GRANT SELECT ON purchase, customer, known TO {role}""")
    user = db.another(role)
    force(user)
    for query in (COUNT, COUNT.replace("JOIN customer", "JOIN known")):
        assert filter_plan(user, query) is None
        assert "under row security" in verdict(user, query)


def test_no_branch_reads_a_partition_that_the_query_has_pruned(db):
    create_shop(db)
    force(db)
    db.execute("""
        CREATE TABLE branch (id int, land int, name text) PARTITION BY LIST (land);
        CREATE TABLE near PARTITION OF branch FOR VALUES IN (1);
        CREATE TABLE far PARTITION OF branch FOR VALUES IN (2);
        INSERT INTO branch SELECT id, 1 + id % 2, md5(id::text) FROM generate_series(1, 900) id;
        CREATE TABLE home AS SELECT 1 AS land""")
    query = f"""
        SELECT count(*) FROM purchase p JOIN branch b ON b.id = p.customer_id
        JOIN home h USING (land)
        WHERE h.land = 1 AND {either("abc", "b.name")}"""
    holder = db.another()
    db.set("lock_timeout", "2s")
    with holder.transaction():
        holder.execute("LOCK far")
        assert filter_plan(db, query) == "first"
        assert_same_rows(db, query)


def test_a_subquery_that_finds_nothing_is_still_hashed(db):
    create_shop(db)
    db.execute("DROP INDEX purchase_customer_id_idx")
    query = """
        SELECT count(*) FROM customer c WHERE email ILIKE '%a%'
            OR EXISTS (SELECT FROM purchase WHERE customer_id = c.id AND note ILIKE '%okapi%')"""
    assert max(node["Actual Loops"] for node in ran(db, query)) == 1


def test_a_recheck_of_a_locked_row_runs_the_plan_without_the_filter(db):
    create_shop(db)
    force(db)
    db.execute("CREATE TABLE tally AS SELECT id, 0 AS n FROM generate_series(1, 3) id")
    update = f"UPDATE tally SET n = n + ({COUNT} AND p.id > tally.id)"
    assert "DerivedFilter" in str(db.explain(update))
    holder = db.another()
    with holder.transaction():
        holder.execute("UPDATE tally SET n = 1000")
        waiting = in_background(db.execute, update)
        wait_for_lock(holder, db)
    waiting.result()
    assert db.rows("SELECT DISTINCT n - 1000 FROM tally") == db.rows(COUNT)


def test_a_fault_while_it_is_planned_leaves_the_query_its_plan(db):
    create_shop(db)
    expected = db.rows(COUNT)
    db.execute("SET like_stats.debug_fault = derive")
    with pytest.raises(errors.DivisionByZero):
        db.execute(COUNT)
    db.execute("SET like_stats.debug_panic = on")
    assert (db.rows(COUNT), filter_plan(db, COUNT)) == (expected, None)


def test_the_advice_brings_all_that_the_filter_needs(db):
    create_shop(db, summarized=False)
    db.execute("DROP INDEX purchase_note_idx, customer_email_idx, purchase_customer_id_idx")
    db.execute(f"{COUNT}; {COUNT}")
    advised = " ".join(statements(db))
    for table, col in [("purchase", "note"), ("customer", "email")]:
        assert f"ON public.{table} USING gin ({col} " in advised
        assert f"'public.{table}'::regclass, '{col}'" in advised
    assert "ON public.purchase (customer_id)" in advised
    follow(db)
    assert rows_scanned(db, COUNT) < ORDERS / 10
    assert "can serve" not in reasons(db)


def test_a_merge_join_that_may_end_early_does_not_make_the_query_seem_quick(db):
    create_shop(db)
    db.execute(f"""
        ALTER TABLE purchase ADD parent_id int, ADD pad text;
        UPDATE purchase SET pad = repeat(md5(id::text), 9),
                            parent_id = CASE WHEN id > {ORDERS} * 0.9 THEN id % 3000 + 1 END;
        CREATE INDEX ON purchase (parent_id)""")
    db.execute("VACUUM FULL ANALYZE purchase")
    db.execute("SELECT refresh_like_stats('purchase', force => true)")
    query = f"""
        SELECT DISTINCT p.* FROM purchase p LEFT JOIN purchase c ON c.parent_id = p.id
        WHERE p.parent_id IS NULL AND {either(other="c.note")}"""
    assert filter_plan(db, query) == "first"
