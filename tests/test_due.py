"""A refresh is due for the changes that searches can notice, and for no others."""

from support import build

ROWS = 60_000


def due(db) -> dict[str, bool]:
    return dict(db.rows("SELECT kind, is_due FROM like_stats_activity"))


def create_accounts(db) -> None:
    db.execute(f"""
        CREATE TABLE account WITH (fillfactor = 80) AS
        SELECT id, id % 100 AS org, left(md5(id::text), 12) AS name, 0 AS hits
        FROM generate_series(1, {ROWS}) id;
        ALTER TABLE account ADD PRIMARY KEY (id);
        ANALYZE account""")
    build(db, "account", "name")


def source(db, condition: str) -> str:
    query = f"SELECT FROM account WHERE name LIKE '%abc%' AND {condition}"
    return db.rows("SELECT source FROM explain_like_stats(%s)", [query])[-1][0]


def test_updates_of_a_column_that_no_search_reads_make_nothing_due(db):
    create_accounts(db)
    # An old snapshot keeps the blocks from being pruned, so the later versions must move.
    holder = db.another()
    with holder.transaction():
        holder.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        for part in range(6):
            db.execute(f"UPDATE account SET hits = hits + 1 WHERE id % 14 = {part}")
            assert source(db, "org < 9").startswith("profile")
            assert due(db) == {"summary": False, "profile": False}


def test_they_do_once_a_search_reads_it(db):
    create_accounts(db)
    db.execute("UPDATE account SET hits = 1 WHERE id % 7 = 0")
    assert not due(db)["profile"]
    source(db, "hits = 1")
    assert due(db) == {"summary": False, "profile": True}
    db.rows("SELECT refresh_like_stats()")
    assert not due(db)["profile"]


def test_new_rows_beside_such_updates_still_count(db):
    create_accounts(db)
    db.execute("UPDATE account SET hits = 1 WHERE id % 7 = 0")
    db.execute(f"INSERT INTO account SELECT -id, org, name, 0 FROM account WHERE id < {ROWS // 10}")
    assert due(db)["profile"]


def test_a_queue_whose_pending_rows_are_all_done_is_due(db):
    db.execute("""
        CREATE TABLE job AS
        SELECT id, CASE WHEN id > 199700 THEN 'pending ' ELSE 'done ' END || id % 900 AS state
        FROM generate_series(1, 200000) id;
        ANALYZE job""")
    build(db, "job", "state")
    db.execute("UPDATE job SET state = replace(state, 'pending', 'done') WHERE state ~ '^p'")
    db.execute("VACUUM ANALYZE job")
    assert due(db)["summary"]
    db.rows("SELECT refresh_like_stats()")
    assert db.estimate("SELECT FROM job WHERE state LIKE 'pending%'") == 1
    assert not due(db)["summary"]
