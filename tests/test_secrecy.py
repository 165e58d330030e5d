"""A summary tells a role nothing that the role could not read, and runs nothing as another."""

import pytest
from psycopg import errors, sql
from support import (
    NEEDLE,
    ZEBRAS,
    build,
    close_gate,
    create,
    create_gated,
    definitions,
    in_background,
    is_stock,
    open_gate,
    planned,
    refresh,
    status,
    stock,
    summarized,
    wait_for_lock,
    warnings,
)

HIDDEN_COLUMNS = "SELECT row_count, size_bytes, built_at, guarantee, changed FROM like_stats"


@pytest.fixture
def owner(db):
    """An ordinary role that owns the table t and its summary."""
    connection = db.another(db.new_role())
    summarized(connection)
    return connection


@pytest.fixture
def guest(db):
    return db.another(db.new_role())


def assert_learns_nothing(guest, col="name"):
    assert status(guest).startswith("hidden")
    assert guest.rows(HIDDEN_COLUMNS) == [(None,) * 5]
    query = "SELECT estimate, low, high, source FROM like_estimate('t', %s, '%%zebra%%')"
    ((estimate, low, high, source),) = guest.rows(query, [col])
    assert estimate != ZEBRAS
    assert (low, high) == (None, None)
    assert source.startswith("stock")
    with pytest.raises(errors.InsufficientPrivilege):
        guest.execute("SELECT check_like_stats('t', %s)", [col])


def test_an_ordinary_owner_needs_no_superuser(owner):
    assert (planned(owner), status(owner)) == (ZEBRAS, "in use")
    owner.execute("DELETE FROM t WHERE id % 20 = 0")
    assert refresh(owner) == ["incremental"]
    assert owner.value("SELECT count(*) FROM check_like_stats('t', 'name')") == 9
    assert owner.value("SELECT drop_like_stats('t')") == 1


def test_it_takes_select_on_the_column(owner, guest):
    assert_learns_nothing(guest)
    owner.execute(f"GRANT SELECT (id), INSERT, UPDATE ON t TO {guest.info.user}")
    assert_learns_nothing(guest)
    owner.execute(f"GRANT SELECT (name) ON t TO {guest.info.user}")
    assert (planned(guest), status(guest)) == (ZEBRAS, "in use")
    owner.execute(f"REVOKE SELECT (name) ON t FROM {guest.info.user}")
    assert_learns_nothing(guest)


def test_row_security_hides_it_from_leakproof_operators_too(db, owner, guest):
    owner.execute(f"GRANT SELECT ON t TO {guest.info.user}")
    prefix = {"test": "^@ 'a1'"}
    truth = owner.value("SELECT count(*) FROM t WHERE name ^@ 'a1'")
    assert planned(guest, **prefix) == truth

    owner.execute("ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (true)")
    assert is_stock(guest)
    assert is_stock(guest, **prefix)
    assert planned(guest, **prefix) != truth
    assert_learns_nothing(guest)

    assert planned(owner) == ZEBRAS
    owner.execute("ALTER TABLE t FORCE ROW LEVEL SECURITY")
    assert is_stock(owner)
    db.execute(f"ALTER ROLE {guest.info.user} BYPASSRLS")
    assert planned(guest) == ZEBRAS


@pytest.mark.parametrize("options", ["", "WITH (security_barrier)"])
def test_a_view_does_not_lend_its_owners_rights(owner, guest, options):
    owner.execute(f"CREATE VIEW v {options} AS SELECT * FROM t WHERE name {NEEDLE}")
    owner.execute(f"GRANT SELECT ON v TO {guest.info.user}")
    where = ("v", "id", "IS NOT NULL")
    assert planned(owner, *where) == ZEBRAS
    assert is_stock(guest, *where)
    assert is_stock(guest, "v", test="^@ 'a'")
    assert not is_stock(owner, "v", test="^@ 'a'")


def test_a_cached_plan_is_made_again_for_another_role(db, guest):
    summarized(db)
    db.execute("CREATE VIEW v AS TABLE t; GRANT SELECT ON v TO PUBLIC")
    db.execute(f"PREPARE search AS SELECT FROM v WHERE name {NEEDLE}")
    assert db.estimate("EXECUTE search") == ZEBRAS
    db.execute(f"SET ROLE {guest.info.user}")
    assert db.estimate("EXECUTE search") == planned(guest, "v") != ZEBRAS
    db.execute("RESET ROLE")
    assert db.estimate("EXECUTE search") == ZEBRAS


def test_rights_count_on_the_table_that_the_query_names(db, guest):
    create(db, "child")
    db.execute("CREATE TABLE t (name text, id integer); ALTER TABLE child INHERIT t")
    db.execute("CREATE VIEW parent_view AS TABLE t; CREATE VIEW child_view AS TABLE child")
    db.execute("GRANT SELECT ON parent_view, child_view TO PUBLIC")
    build(db)
    db.execute(f"GRANT SELECT (name) ON t TO {guest.info.user}")
    assert planned(guest) == planned(db) != stock(db)
    assert is_stock(guest, "child_view")
    db.execute(f"REVOKE SELECT (name) ON t FROM {guest.info.user}")
    db.execute(f"GRANT SELECT ON child TO {guest.info.user}")
    assert planned(guest, "child") == ZEBRAS
    assert is_stock(guest, "parent_view")


def test_an_expression_takes_every_column_and_function(db, guest):
    create(db)
    db.execute("CREATE FUNCTION tag(a text, b integer) RETURNS text IMMUTABLE RETURN a || b::text")
    build(db, col="tag(name, id)")
    db.execute(f"GRANT SELECT (name) ON t TO {guest.info.user}")
    assert_learns_nothing(guest, "tag(name, id)")
    db.execute(f"GRANT SELECT (id) ON t TO {guest.info.user}")
    assert planned(guest, col="tag(name, id)") == ZEBRAS
    db.execute("REVOKE EXECUTE ON FUNCTION tag FROM PUBLIC")
    assert status(guest).startswith("hidden")


def test_an_expression_that_may_run_queries_serves_only_the_owner(owner, guest):
    owner.execute("SELECT drop_like_stats('t'); GRANT SELECT ON t TO PUBLIC")
    create_gated(owner)
    build(owner, col="gated(id, name)")
    assert planned(owner, col="gated(id, name)") == ZEBRAS
    assert is_stock(guest, col="gated(id, name)")
    assert_learns_nothing(guest, "gated(id, name)")


def test_the_catalog_is_closed_even_to_those_who_read_all_data(db, owner, guest):
    for table in ("summary", "binding"):
        with pytest.raises(errors.InsufficientPrivilege):
            owner.execute(f"TABLE like_stats_catalog.{table}")
    db.execute("ANALYZE like_stats_catalog.summary")
    analyzed = db.rows("SELECT attname FROM pg_stats WHERE tablename = 'summary' ORDER BY 1")
    assert analyzed == [("action",), ("binding",), ("built_at",), ("leaf",), ("leaf_type",)]
    db.execute(f"GRANT pg_read_all_data, pg_write_all_data TO {guest.info.user}")
    assert guest.rows("TABLE like_stats_catalog.summary") == []
    assert guest.execute("DELETE FROM like_stats_catalog.summary").rowcount == 0
    with pytest.raises(errors.InsufficientPrivilege):
        guest.execute("UPDATE like_stats_catalog.definition SET col = 'upper(name)'")
    with pytest.raises(errors.InsufficientPrivilege):
        guest.execute("DELETE FROM like_stats_catalog.definition")


def test_default_privileges_do_not_open_the_catalog(server, new_database):
    db = new_database(server, extension=False)
    guest = db.another(db.new_role("BYPASSRLS"))
    db.execute(f"ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO {guest.info.user}")
    db.execute("CREATE EXTENSION pg_like_stats")
    with pytest.raises(errors.InsufficientPrivilege):
        guest.execute("TABLE like_stats_catalog.summary")


def definition_row(schema: str, col: str) -> str:
    return f"('{schema}', 't', '{col}', true, 'auto', 1.5, 32, NULL, 100000)"


def test_only_the_owner_defines(db, owner, guest):
    owner.execute(f"GRANT ALL ON t TO {guest.info.user}")
    for call in ("build_like_stats('t', 'name')", "drop_like_stats('t')"):
        with pytest.raises(errors.InsufficientPrivilege):
            guest.execute(f"SELECT {call}")
    row = definition_row("public", "upper(name)")
    guest.execute(f"INSERT INTO like_stats_catalog.definition VALUES {row}")
    assert "only its owner may define one" in warnings(guest)[0]
    assert definitions(db) == [("public", "t", "name")]


def test_a_definition_is_not_tied_to_a_table_that_took_the_name_meanwhile(db, guest):
    create(guest)
    create(db, "other")
    create_gated(db)
    close_gate(db)
    insert = in_background(
        guest.execute,
        f"INSERT INTO like_stats_catalog.definition VALUES {definition_row('public', 'name')}"
        " RETURNING gated(1000, col)",
    )
    wait_for_lock(db, guest)
    db.execute("ALTER TABLE t RENAME TO mine; ALTER TABLE other RENAME TO t")
    open_gate(db)
    with pytest.raises(errors.InsufficientPrivilege):
        insert.result()
    assert definitions(db) == []


def test_who_may_analyze_may_refresh_and_learns_nothing(db, owner, guest):
    owner.execute("DELETE FROM t WHERE id % 20 = 0")
    assert refresh(guest) == []
    with pytest.raises(errors.InsufficientPrivilege):
        refresh(guest, "t")
    db.execute(f"ALTER DATABASE {db.info.dbname} OWNER TO {guest.info.user}")
    ((action, detail),) = guest.rows("SELECT action, detail FROM refresh_like_stats('t')")
    assert (action, detail[:6]) == ("full", "hidden")


def test_an_error_that_quotes_a_value_reaches_only_the_owner(db, owner, guest):
    owner.execute("CREATE TABLE n AS SELECT '1'::text AS c; GRANT SELECT ON n TO PUBLIC")
    build(owner, "n", "c::integer::text")
    owner.execute("INSERT INTO n VALUES ('classified')")
    db.execute(f"ALTER DATABASE {db.info.dbname} OWNER TO {guest.info.user}")
    report = "SELECT action, detail FROM refresh_like_stats('n')"
    assert guest.rows(report) == [("failed", "SQLSTATE 22P02")]
    assert "classified" not in " ".join([*guest.notices, status(guest, "n")])
    assert status(guest, "n").endswith("the last refresh failed")
    assert "classified" in status(owner, "n")


def test_an_expression_runs_as_the_owner_with_a_fixed_path(db, owner):
    owner.execute("""
        CREATE FUNCTION who(text) RETURNS text STABLE LANGUAGE plpgsql
        AS $$BEGIN RETURN current_user || ' in ' || current_setting('search_path'); END$$""")
    build(db, col="who(name)")
    query = "SELECT low FROM like_estimate('t', 'who(name)', %s)"
    assert db.value(query, [f"{owner.info.user} in pg_catalog, pg_temp"]) == 2000


@pytest.mark.parametrize("act", ["set_config('role', 'none', false)", "public.make_temp()"])
def test_an_expression_runs_in_a_restricted_operation(db, owner, act):
    owner.execute(f"""
        CREATE FUNCTION make_temp() RETURNS void LANGUAGE sql AS 'CREATE TEMP TABLE x ()';
        CREATE FUNCTION act(name text) RETURNS text STABLE LANGUAGE plpgsql
        AS $$BEGIN PERFORM {act}; RETURN name; END$$""")
    with pytest.raises(errors.InsufficientPrivilege):
        build(db, col="act(name)")
    assert db.value("SELECT current_user") == "postgres"


def test_a_callers_expression_is_never_run_as_the_owner(owner, guest):
    owner.execute("GRANT SELECT ON t TO PUBLIC")
    guest.execute("""
        CREATE FUNCTION tell(text) RETURNS text IMMUTABLE LANGUAGE plpgsql
        AS $$BEGIN RAISE NOTICE '%', current_user; RETURN $1; END$$""")
    guest.execute("SELECT like_estimate('t', $$name || tell('')$$, 'a%')")
    with pytest.raises(errors.UndefinedObject):
        guest.execute("SELECT check_like_stats('t', 'tell(name)')")
    assert set(guest.notices) == {f"NOTICE: {guest.info.user}"}


@pytest.mark.parametrize("odd", ['a"b', "x'; --", "%s %1$s", "lower(name)", "Ünï \\.", "*"])
def test_odd_names_stay_names(db, odd):
    name = sql.Identifier(odd).as_string(db)
    table = f"{name}.{name}"
    db.execute(f"CREATE SCHEMA {name}")
    create(db, table)
    db.execute(f"ALTER TABLE {table} RENAME name TO {name}")
    build(db, table, odd)
    assert definitions(db) == [(odd, odd, odd)]
    assert db.value("SELECT low FROM like_estimate(%s, %s, '%%zebra%%')", [table, odd]) == ZEBRAS
    assert db.value("SELECT count(*) FROM check_like_stats(%s, %s)", [table, odd]) == 9
    assert db.value("SELECT drop_like_stats(%s, %s)", [table, odd]) == 1


def test_it_takes_usage_on_the_schemas(db, guest):
    db.execute("CREATE SCHEMA private")
    summarized(db, "private.t")
    db.execute("CREATE VIEW v AS TABLE private.t; GRANT SELECT ON v, private.t TO PUBLIC")
    assert is_stock(guest, "v")
    assert guest.rows(HIDDEN_COLUMNS) == [(None,) * 5]
    db.execute("GRANT USAGE ON SCHEMA private TO PUBLIC")
    assert planned(guest, "v") == ZEBRAS


@pytest.fixture
def vault(db):
    """`secret(id)` reads a table that only a superuser may, and t holds nothing but ids."""
    create(db, "vault")
    db.execute("""
        CREATE INDEX ON vault (id); CREATE TABLE t AS SELECT id FROM vault; ANALYZE t;
        CREATE FUNCTION secret(integer) RETURNS text STABLE LANGUAGE plpgsql
        AS 'BEGIN RETURN (SELECT name FROM public.vault WHERE id = $1); END'""")


def is_hidden(connection, table="t", col="secret(id)"):
    low = connection.value("SELECT low FROM like_estimate(%s, %s, '%%zebra%%')", [table, col])
    assert (low is None) == status(connection, table).startswith("hidden")
    return low is None


@pytest.mark.usefixtures("vault")
@pytest.mark.parametrize("also", ["", "ALTER FUNCTION secret IMMUTABLE"])
def test_a_new_owner_does_not_inherit_what_the_old_one_read(db, guest, also):
    build(db, col="secret(id)")
    db.execute(f"ALTER TABLE t OWNER TO {guest.info.user}; {also}")
    assert is_hidden(guest)
    assert not is_hidden(db)
    assert refresh(guest) == ["failed"]
    assert is_hidden(guest)


@pytest.mark.usefixtures("vault")
@pytest.mark.parametrize(
    "loss", ["REVOKE SELECT ON vault FROM PUBLIC", "ALTER TABLE vault ENABLE ROW LEVEL SECURITY"]
)
def test_an_owner_loses_it_with_the_rights_that_its_queries_had(db, guest, loss):
    db.execute(f"ALTER TABLE t OWNER TO {guest.info.user}; GRANT SELECT ON vault TO PUBLIC")
    build(guest, col="secret(id)")
    assert not is_hidden(guest)
    db.execute(loss)
    assert is_hidden(guest)


@pytest.mark.usefixtures("vault")
def test_an_owner_loses_it_when_a_view_that_its_queries_read_is_narrowed(db, guest):
    db.execute(f"""
        ALTER TABLE t OWNER TO {guest.info.user};
        CREATE VIEW v AS TABLE vault; GRANT SELECT ON v TO PUBLIC;
        CREATE OR REPLACE FUNCTION secret(integer) RETURNS text STABLE LANGUAGE plpgsql
        AS 'BEGIN RETURN (SELECT name FROM public.v WHERE id = $1); END'""")
    build(guest, col="secret(id)")
    assert not is_hidden(guest)
    db.execute("CREATE OR REPLACE VIEW v AS SELECT * FROM vault WHERE id < 0")
    assert is_hidden(guest)


@pytest.mark.usefixtures("vault")
@pytest.mark.parametrize(
    "access",
    [
        "GRANT SELECT ON vault TO PUBLIC; ALTER TABLE vault ENABLE ROW LEVEL SECURITY;"
        " CREATE POLICY p ON vault USING (true)",
        "ALTER FUNCTION secret SECURITY DEFINER",
    ],
    ids=["policy", "definer"],
)
def test_what_was_read_by_rights_that_cannot_be_followed_serves_only_superusers(db, guest, access):
    db.execute(f"ALTER TABLE t OWNER TO {guest.info.user}; {access}")
    build(guest, col="secret(id)")
    assert is_hidden(guest)
    assert not is_hidden(db)


@pytest.mark.usefixtures("vault")
def test_a_member_does_not_inherit_what_the_owner_read_past_row_security(db, guest):
    owner = db.another(db.new_role("BYPASSRLS"))
    db.execute(f"""
        ALTER TABLE t OWNER TO {owner.info.user}; GRANT {owner.info.user} TO {guest.info.user};
        GRANT SELECT ON vault TO PUBLIC; ALTER TABLE vault ENABLE ROW LEVEL SECURITY""")
    build(owner, col="secret(id)")
    assert not is_hidden(owner)
    assert is_hidden(guest)


@pytest.mark.usefixtures("vault")
def test_an_error_does_not_reach_a_later_owner(db, guest):
    build(db, col="left(secret(id), 0)")
    db.execute("""
        CREATE OR REPLACE FUNCTION secret(integer) RETURNS text STABLE LANGUAGE plpgsql
        AS 'BEGIN RETURN (SELECT name::integer FROM public.vault WHERE name ~ ''zebra''); END'""")
    assert "zebra" in db.value("SELECT detail FROM refresh_like_stats('t')")
    db.execute(f"ALTER TABLE t OWNER TO {guest.info.user}")
    assert status(guest).endswith("the last refresh failed: SQLSTATE 22P02")


@pytest.mark.parametrize(
    "change",
    [
        "ALTER FOREIGN TABLE f OWNER TO {role}",
        "DROP USER MAPPING FOR postgres SERVER s; DROP USER MAPPING FOR {role} SERVER s",
        "CREATE USER MAPPING FOR PUBLIC SERVER s OPTIONS (user '{role}');"
        " DROP USER MAPPING FOR postgres SERVER s; DROP USER MAPPING FOR {role} SERVER s",
    ],
    ids=["owner", "no_mapping", "public_mapping"],
)
def test_a_foreign_tables_summary_is_tied_to_the_mapping_that_read_it(db, guest, change):
    if not db.rows("SELECT FROM pg_available_extensions WHERE name = 'postgres_fdw'"):
        pytest.skip("this PostgreSQL has no postgres_fdw")
    create(db)
    role = guest.info.user
    db.execute(f"""
        CREATE EXTENSION postgres_fdw;
        CREATE SERVER s FOREIGN DATA WRAPPER postgres_fdw
            OPTIONS (host '{db.cluster.directory}', dbname '{db.info.dbname}');
        CREATE USER MAPPING FOR postgres SERVER s OPTIONS (user 'postgres');
        CREATE USER MAPPING FOR {role} SERVER s OPTIONS (user '{role}');
        CREATE FOREIGN TABLE f (name text) SERVER s OPTIONS (table_name 't');
        GRANT SELECT ON f TO PUBLIC""")
    build(db, "f")
    assert is_hidden(guest, "f", "name")
    db.execute(change.format(role=role))
    assert is_hidden(guest, "f", "name")
    assert not is_hidden(db, "f", "name")
