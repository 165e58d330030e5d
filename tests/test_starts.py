"""A true count of the matches does not drive a join to start from a worse table."""

import pytest
from support import buffers, build

# ANALYZE reads all of them.
POSTS = 30_000
# The matches all sort between ANALYZE's first two values, so stock expects three and starts there.
WIZARD = "p.title ILIKE '%wizard%'"
TAGGED = """
    SELECT count(*) FROM post p JOIN post_tag l ON l.post_id = p.id JOIN tag t ON t.id = l.tag_id
    WHERE {} AND {}"""


@pytest.fixture
def db(db):
    """Half of the posts have the first tag. The sites have equally many."""
    db.execute(f"""
        CREATE EXTENSION pg_trgm; SET max_parallel_workers_per_gather = 0;
        CREATE TABLE tag AS SELECT id, 'tag ' || id AS name FROM generate_series(1, 2000) id;
        CREATE TABLE site AS SELECT id, id % 30 AS region FROM generate_series(0, 299) id;
        CREATE TABLE post AS
        SELECT id, abs(hashint4(id) % 300) AS site_id,
               CASE WHEN id % 150 = 0 THEN '0010 wizard ' ELSE '' END || md5(id::text) AS title
        FROM generate_series(1, {POSTS}) id;
        CREATE TABLE post_tag (post_id, tag_id) AS
        SELECT id, CASE WHEN id % 2 = 0 THEN 1 ELSE 2 + id / 2 % 1999 END FROM post;
        ALTER TABLE tag ADD PRIMARY KEY (id), ADD UNIQUE (name);
        ALTER TABLE site ADD PRIMARY KEY (id); ALTER TABLE post ADD PRIMARY KEY (id);
        ALTER TABLE post_tag ADD PRIMARY KEY (post_id, tag_id); CREATE INDEX ON post_tag (tag_id);
        CREATE INDEX ON post (site_id); CREATE INDEX ON post USING gin (title gin_trgm_ops)""")
    db.execute("VACUUM ANALYZE")
    build(db, "post", "title")
    return db


def loss(db, query: str) -> float:
    """Our buffers, as a multiple of stock's."""
    db.set("like_stats.enabled", "off")
    stock = buffers(db, query)
    db.set("like_stats.enabled", "on")
    return buffers(db, query) / stock


def sources(db, query: str) -> str:
    return db.value("SELECT string_agg(source, ', ') FROM explain_like_stats(%s)", [query])


@pytest.mark.parametrize("has_profiles", [False, True])
def test_a_popular_tag_is_not_taken_for_the_best_start(db, has_profiles):
    if has_profiles:
        db.execute("SELECT build_like_profile('tag'), build_like_profile('post_tag')")
    for chosen in (
        "t.name = 'tag 1'",
        "t.name IN ('tag 1', 'tag 2')",
        "t.name ILIKE 'tag 1'",
        "t.name = (SELECT 'tag 1')",
    ):
        query = TAGGED.format(WIZARD, chosen)
        assert loss(db, query) < 1.5, chosen
        assert "may join to far more" in sources(db, query), chosen


def test_a_tag_that_is_chosen_by_its_key_leaves_no_doubt(db):
    assert "sscard exact" in sources(db, TAGGED.format(WIZARD, "t.id = 1"))


def test_a_loop_over_even_keys_is_not_taken_for_quicker_than_the_trigram_index(db):
    query = f"""
        SELECT count(*) FROM post p JOIN site s ON s.id = p.site_id
        WHERE {WIZARD} AND s.region = 3"""
    assert "sscard exact" in sources(db, query)
    assert loss(db, query) < 1.5
    # Alone, the scan is charged for reading each match's page from disk.
    alone = db.explain(f"SELECT count(*) FROM post p WHERE {WIZARD}")["Plan"]["Total Cost"]
    assert db.explain(query)["Plan"]["Total Cost"] < alone / 2


def test_a_quick_join_goes_generic(db):
    db.execute("""
        PREPARE search AS
        SELECT count(*) FROM post p JOIN site s ON s.id = p.site_id
        JOIN post_tag l ON l.post_id = p.id JOIN tag t ON t.id = l.tag_id
        WHERE p.title ILIKE $1 AND s.id = 5 AND t.id = 7""")
    for _ in range(8):
        db.execute("EXECUTE search ('%wizard%')")
    assert db.value("SELECT generic_plans FROM pg_prepared_statements") == 3
