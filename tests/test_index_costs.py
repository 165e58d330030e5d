"""Searches of trigram indexes and of prefixes are priced by counts, beside other extensions too."""

import pytest
from events import create_events, ran, uncosted
from psycopg import errors
from support import analyze_whole, build, q_error, warnings

GIN, GIST = "USING gin (body gin_trgm_ops)", "USING gist (body gist_trgm_ops)"


@pytest.fixture
def trigrams(db):
    db.execute("CREATE EXTENSION pg_trgm")
    return db


def indexes(db, query: str) -> list[str]:
    return [node["Index Name"] for node in ran(db, query) if "Index Name" in node]


def search(db, condition: str) -> dict:
    """The node that searches an index for it."""
    with db.transaction():
        db.execute("SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off")
        return ran(db, f"SELECT * FROM event WHERE {condition}")[-1]


@pytest.mark.parametrize("index", [GIN, GIST])
def test_the_rows_that_a_trigram_index_gives(trigrams, index):
    db = trigrams
    create_events(db, index)
    for condition in (
        "body ILIKE '%EVEN%'",
        "body LIKE '%EVEN%'",
        "body LIKE '%even%7%'",
        "body LIKE '%recent%even%'",
        "body LIKE 'best%'",
        "body LIKE '%zq%'",
        "body LIKE '%z_q%'",
        "body ~ 'zq'",
        "body ~ '(rare|best)x*.7'",
        "body LIKE ANY ('{%BEST%,%RARE%}')",
    ):
        node = search(db, condition)
        assert q_error(node["Plan Rows"], node["Actual Rows"]) < 2.5, (condition, node)
    assert not indexes(db, "SELECT * FROM event WHERE body LIKE '%zq%'")


def test_a_regex_whose_trigrams_come_from_classes_keeps_its_index(trigrams):
    create_events(trigrams, GIN)
    assert indexes(trigrams, "SELECT * FROM event WHERE body ~ '[qr][ab][rs][ef]'")


def test_a_common_term_within_one_tenant_does_not_read_all_tenants(trigrams):
    db = trigrams
    db.execute("""
        CREATE TABLE branch AS
        SELECT id, id % 50 AS tenant, repeat('x', 200) AS pad,
               CASE WHEN hashint4(id) % 6 = 0 THEN 'feature-' END || id AS name
        FROM generate_series(1, 60000) id;
        CREATE INDEX ON branch (tenant);
        CREATE INDEX ON branch USING gin (name gin_trgm_ops)""")
    analyze_whole(db, "branch")
    build(db, "branch", "name")
    query = "SELECT * FROM branch WHERE tenant = 7 AND name LIKE '%feature%'"
    assert indexes(db, query) == ["branch_tenant_idx"]
    assert "branch_name_idx" in uncosted(db, indexes, query)
    assert "branch_name_idx" in indexes(db, query.replace("feature", "1234"))


def test_a_gist_index_is_dear_even_for_a_rare_term(trigrams):
    create_events(trigrams, GIST)
    cost = search(trigrams, "body LIKE '%rare%'")["Total Cost"]
    assert cost > 20 * uncosted(trigrams, search, "body LIKE '%rare%'")["Total Cost"]


@pytest.mark.parametrize("index", ["(body text_pattern_ops)", "USING spgist (body)"])
def test_the_range_of_a_prefix_has_its_count(db, index):
    create_events(db)
    db.execute("UPDATE event SET body = NULL WHERE id % 2 = 0")
    db.execute("UPDATE event SET body = 'abc zebra ' || id WHERE id % 200 = 0")
    db.execute(f"CREATE INDEX ON event {index}; ANALYZE event")
    build(db, "event", "body")
    for condition in (
        "body LIKE 'abc z%'",
        "body LIKE 'abc z%77%'",
        "body ~ '^abc ze.*1$'",
        "body LIKE 'a1%'",
    ):
        node = search(db, condition)
        assert q_error(node["Plan Rows"], node["Actual Rows"]) < 1.2, (condition, node)


def test_a_short_prefix_leaves_a_rare_word_to_the_trigram_index(trigrams):
    db = trigrams
    create_events(db)
    db.execute("UPDATE event SET body = 'a ' || body WHERE id % 7 = 0")
    db.execute(f"CREATE INDEX ON event {GIN}; CREATE INDEX prefix ON event (body text_pattern_ops)")
    db.execute("VACUUM ANALYZE event")
    build(db, "event", "body")
    assert indexes(db, "SELECT * FROM event WHERE body LIKE 'a %recent%'") == ["event_body_idx"]
    assert indexes(db, "SELECT * FROM event WHERE body LIKE 'a 1%e%'") == ["prefix"]


def test_a_bitmap_scan_wins_where_it_is_quicker_and_gives_the_same_rows(db):
    db.execute("SET max_parallel_workers_per_gather = 0; SET random_page_cost = 8")
    db.execute("""
        CREATE TABLE firm AS
        SELECT id, id % 5 AS state, md5(id::text) AS name, repeat('x', 150) AS pad
        FROM generate_series(1, 200000) id;
        CREATE INDEX ON firm (state);
        CREATE INDEX ON firm (name text_pattern_ops)""")
    analyze_whole(db, "firm")
    build(db, "firm", "name")
    query = (
        "SELECT * FROM firm WHERE state = 1 AND (name LIKE 'a1%' OR name LIKE 'b2%') ORDER BY id"
    )
    assert set(indexes(db, query)) == {"firm_name_idx"}
    assert "firm_state_idx" in uncosted(db, indexes, query)
    assert db.rows(query) == uncosted(db, type(db).rows, query) != []

    db.set("random_page_cost", 40)
    query = "SELECT * FROM firm WHERE name LIKE 'a%' ORDER BY id"
    assert (indexes(db, query), uncosted(db, indexes, query)) == (["firm_name_idx"], [])
    db.set("enable_bitmapscan", "off")
    assert not indexes(db, query)


@pytest.mark.parametrize("stage", ["index", "switch"])
def test_a_fault_while_paths_are_priced(trigrams, stage):
    db = trigrams
    create_events(db, GIN, "(score)")
    query = "SELECT id FROM event WHERE body LIKE '%best%' ORDER BY score, id LIMIT 5"
    expected = db.rows(query)
    db.set("like_stats.debug_fault", stage)
    with pytest.raises(errors.DivisionByZero):
        db.rows(query)
    db.set("like_stats.debug_panic", "on")
    assert db.rows(query) == expected
    assert warnings(db)


def beside(db, extension: str, is_ours_first: bool):
    """A new connection that has loaded both libraries."""
    if not db.rows("SELECT 1 FROM pg_available_extensions WHERE name = %s", [extension]):
        pytest.skip(f"{extension} is not installed")
    db.execute(f"CREATE EXTENSION {extension}")
    other = db.another()
    for library in ("pg_like_stats", extension)[:: 1 if is_ours_first else -1]:
        other.execute(f"LOAD '{library}'")
    other.execute("SET max_parallel_workers_per_gather = 0")
    return other


@pytest.mark.parametrize("is_ours_first", [True, False])
def test_a_hypothetical_index_is_priced_as_a_real_one(db, is_ours_first):
    create_events(db)
    other = beside(db, "hypopg", is_ours_first)
    for index in ("(score)", "(body text_pattern_ops)", "USING brin (id)"):
        other.execute("SELECT hypopg_create_index(%s)", [f"CREATE INDEX ON event {index}"])

    def scan(rest: str) -> str:
        return str(other.explain(f"SELECT * FROM event WHERE {rest}")["Plan"])

    assert "btree_event_score" in scan("body LIKE '%best%' ORDER BY score DESC LIMIT 20")
    assert "btree_event_score" not in scan("body LIKE '%rare%' ORDER BY score LIMIT 200")
    assert "btree_event_body" in scan("body LIKE 'a1%'")
    # HypoPG offers its indexes only to EXPLAIN.
    assert other.value("SELECT count(*) FROM event WHERE body LIKE '%rare%' AND id > 0") == 3


@pytest.mark.parametrize("is_ours_first", [True, False])
def test_an_index_of_another_kind_keeps_its_costs(db, is_ours_first):
    create_events(db)
    other = beside(db, "rum", is_ours_first)
    other.execute("CREATE INDEX words ON event USING rum (to_tsvector('simple', body))")
    other.execute("SET like_stats.match_cost = off")
    words = "to_tsvector('simple', body)"
    query = f"""
        SELECT id FROM event WHERE {words} @@ 'best' AND body LIKE '%even%'
        ORDER BY {words} <=> 'best'::tsquery LIMIT 10"""
    ours, stock = ran(other, query)[-1], uncosted(other, ran, query)[-1]
    assert ours["Index Name"] == "words"
    assert (ours["Total Cost"], ours["Actual Rows"]) == (stock["Total Cost"], stock["Actual Rows"])
