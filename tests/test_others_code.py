"""Text that one role has chosen runs no code with another role's rights.

Parsing a constant of a domain's array runs the domain's CHECK, and planning runs immutable calls.
"""

from contextlib import suppress

import pytest
from advice import search, statements
from psycopg import Error, errors
from support import ZEBRAS, build, create

# Each calls `tell` where it is merely parsed or planned.
TRAPS = ["name || ('{x}'::public.checked[])[1]", "name || public.tell('')"]
CALLS = [
    "build_like_stats(%s, %s)",
    "like_estimate(%s, %s, 'a%%')",
    "check_like_stats(%s, %s)",
    "drop_like_stats(%s, %s)",
]


@pytest.fixture
def owner(db):
    """The owner of the table t, whose function `tell` says as whom it runs."""
    owner = db.another(db.new_role())
    create(owner)
    owner.execute("""
        CREATE FUNCTION tell(text) RETURNS text IMMUTABLE LANGUAGE plpgsql
        AS $$BEGIN RAISE NOTICE 'run by %', current_user; RETURN $1; END$$;
        CREATE DOMAIN checked AS text CHECK (public.tell(VALUE) = VALUE);
        GRANT SELECT ON t TO PUBLIC""")
    return owner


def runners(db) -> set[str]:
    return {notice.split("run by ")[1] for notice in db.notices if "run by " in notice}


@pytest.mark.parametrize("trap", TRAPS)
def test_the_col_that_a_view_shows_runs_as_the_owner(db, owner, trap):
    build(owner, col=trap)
    col = db.value("SELECT col FROM like_stats")
    reader = db.another(db.new_role())
    estimate = "SELECT estimate FROM like_estimate('t', %s, '%%zebra%%')"
    assert [caller.value(estimate, [col]) for caller in (db, reader)] == [ZEBRAS] * 2
    assert reader.rows("SELECT FROM check_like_stats('t', %s)", [col])
    for call in CALLS:
        db.execute(f"SELECT * FROM {call}", ["t", col])
    assert db.rows("TABLE like_stats") == []
    assert runners(db) == runners(reader) == {owner.info.user}


@pytest.mark.parametrize("trap", TRAPS)
@pytest.mark.parametrize("call", CALLS)
def test_the_name_that_a_column_once_had_never_runs_as_the_caller(db, owner, trap, call):
    with suppress(Error):
        db.execute(f"SELECT * FROM {call}", ["t", trap])
    assert runners(db) <= {owner.info.user}


@pytest.mark.parametrize("trap", TRAPS)
def test_a_readers_text_never_runs_as_the_owner(db, owner, trap):
    reader = db.another(db.new_role())
    for call in CALLS:
        with suppress(Error):
            reader.execute(f"SELECT * FROM {call}", ["t", trap])
    assert runners(reader) == set()


def test_a_role_may_estimate_an_expression_with_its_own_functions(owner):
    for trap in TRAPS:
        assert owner.value("SELECT source FROM like_estimate('t', %s, 'a%%')", [trap])
    assert runners(owner) == {owner.info.user}


def test_an_index_is_planned_as_its_owner(db, owner):
    owner.execute("CREATE INDEX ON t ((name || tell('')))")
    build(owner)
    for call in CALLS[1:3]:
        caller = db.another()
        caller.execute(f"SELECT * FROM {call}", ["t", "name"])
        assert runners(caller) == {owner.info.user}


def test_advice_on_a_column_fails_once_the_column_has_another_name(db, owner):
    trap = "'{x}'::checked[]::text || id"
    owner.execute(f'ALTER TABLE t RENAME name TO "{trap}"; INSERT INTO t TABLE t; ANALYZE t')
    search(owner, f"""t."{trap}" NOT LIKE '%abc%' """, "t JOIN t other USING (id)")
    (statement,) = statements(db, "build_like_stats")
    owner.execute(f'ALTER TABLE t RENAME "{trap}" TO name')
    with pytest.raises(errors.UndefinedColumn):
        db.execute(statement)
    assert runners(db) == set()


@pytest.mark.parametrize(
    ("col", "change"),
    [("lower(name)", "ANALYZE t"), ("name", "REVOKE SELECT ON t FROM {}, PUBLIC")],
)
def test_planning_as_the_caller_runs_no_index_of_the_owner(db, owner, col, change):
    owner.execute("CREATE INDEX ON t (id) WHERE name <> public.tell('')")
    build(owner)
    owner.execute(change.format(owner.info.user))
    caller = db.another()
    with pytest.raises(errors.InsufficientPrivilege, match="would run the function"):
        caller.execute("SELECT * FROM like_estimate('t', %s, 'a%%')", [col])
    assert runners(caller) <= {owner.info.user}
