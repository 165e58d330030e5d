"""A newcomer's mistakes get messages that say what happened, and what to run."""

import re
import time

import pytest
from psycopg import errors
from support import (
    ZEBRAS,
    build,
    close_gate,
    create,
    create_gated,
    in_background,
    open_gate,
    planned,
    refresh,
    rows_sql,
    status,
    summarized,
    wait_for_lock,
    warnings,
)

NOTICE_SECONDS = 10


def hints(db) -> list[str]:
    found = []
    db.add_notice_handler(lambda notice: found.append(notice.message_hint))
    return found


def hint_of(work, *arguments) -> str:
    with pytest.raises(errors.Error) as raised:
        work(*arguments)
    return raised.value.diag.message_hint


def test_a_mistyped_setting(db):
    summarized(db)
    other = db.another()
    other.execute("SET like_stats.enable = off")
    assert planned(other) == ZEBRAS
    assert "like_stats.enable" in warnings(other)[0]
    if db.info.server_version >= 150000:
        with pytest.raises(errors.InvalidName):
            db.execute("SET like_stats.enable = off")


def test_the_hint_for_a_wrong_column_a_view_a_document_and_a_missing_right(db):
    db.execute("""CREATE TABLE t (id int, name text, "Doc" jsonb); CREATE VIEW v AS TABLE t""")
    assert hint_of(build, db, "t", "nmae").endswith("text columns: 'name'.")
    assert "(public.t)" in hint_of(build, db, "v")
    assert hint_of(build, db.another(db.new_role())).endswith("the role postgres.")
    offered = re.findall(r"\$\$(.*?)\$\$", hint_of(build, db, "t", "Doc"))
    assert [bool(build(db, "t", col)) for col in offered] == [True, True]


def test_a_build_before_the_data_is_loaded(db):
    db.execute("CREATE TABLE t (id int, name text)")
    given = hints(db)
    build(db)
    assert db.notices == ["NOTICE: the summary of t.name is empty, for the table has no rows yet"]
    db.execute(f"INSERT INTO t {rows_sql()}")
    db.execute(re.findall(r"SELECT .*\)", given[0])[0])
    assert planned(db) == ZEBRAS


def test_a_refresh_inside_a_migrations_transaction(db):
    with db.transaction():
        summarized(db)
    assert db.notices == []
    given = hints(db)
    with db.transaction():
        db.execute("ALTER TABLE t ALTER name TYPE varchar(99); UPDATE t SET name = upper(name)")
        assert refresh(db, "t") == ["full"]
    assert 'other connections cannot write to table "t"' in db.notices[0]
    assert "commit first" in given[0]
    assert (status(db), planned(db, test="LIKE '%ZEBRA%'")) == ("in use", ZEBRAS)


def test_a_refresh_that_has_nothing_to_look_at(db):
    create(db)
    assert (refresh(db), db.notices) == ([], [])
    assert refresh(db, "t") == []
    assert db.notices == ['NOTICE: table "t" has no summary or profile of its own']
    build(db)
    other = db.another(db.new_role())
    assert refresh(other) == []
    assert other.notices == ["NOTICE: this role may refresh none of the database's summaries"]


def test_a_long_build_says_how_far_it_is(db):
    create(db)
    create_gated(db)
    close_gate(db)
    builder = db.another()
    running = in_background(build, builder, "t", "gated(id, name)")
    wait_for_lock(db, builder)
    time.sleep(NOTICE_SECONDS)
    open_gate(db)
    running.result()
    wanted = r"NOTICE: building the summary of t\..*, \d+ s so far: [1-9]\d% of the rows read"
    assert re.fullmatch(wanted, builder.notices[0])
