"""What an earlier release stored or installed still works with this one."""

import re

import orders
import pytest
from look_alikes import plant, ran_planted_code
from psycopg import errors
from support import (
    NEEDLE,
    ZEBRAS,
    build,
    create,
    create_gated,
    definitions,
    is_stock,
    planned,
    refresh,
    rows_sql,
    status,
    summarized,
    warnings,
)

from scripts import CHECKOUT, EXTENSION
from scripts.cli import output
from scripts.harness import extension, release
from scripts.harness.cluster import Cluster
from scripts.harness.staging import bare_copy

FIRST = "0.1.0"
UPDATE = "ALTER EXTENSION pg_like_stats UPDATE"
# like_stats_catalog.summary.state as format 1 has it, after `refreshed` below. Never regenerate it.
FORMAT_1_STATE = bytes.fromhex(
    "50474c53010000000006add6e1fa2fe30104fd64e0e7cf00c2b87bfb852b000008fbd007fd12909eff2743ce"
    "5ffb882b000005fb1f08fd79a8172125bf44dcfbbc07fbb8780e0000fa440e9bfc3fd302e09bfc80c1dac79c"
    "fc002aa9199bfce04f15069cfc44fe07e99bfc6dd22cd79cfcc4f86cd09bfcdcd31c329bfc3c55d5309cfc9b"
    "b043db9bfce4deaaba9cfccfbfcc9b9bfc3c08a5313bfc010fc9f7"
)


def refreshed(db) -> None:
    summarized(db)
    db.execute(f"INSERT INTO t {rows_sql(2001, 2100)}; DELETE FROM t WHERE id % 100 = 1")
    assert refresh(db) == ["incremental"]


def test_a_state_in_format_1_still_decodes(db):
    refreshed(db)
    db.execute("UPDATE like_stats_catalog.summary SET state = %s", [FORMAT_1_STATE])
    db.execute("VACUUM FULL t")
    ((rows, guarantee),) = db.rows("SELECT row_count, guarantee FROM like_stats")
    assert rows == 2079
    assert "refreshed with 99 rows added and 20 deleted" in guarantee
    # The deleted rows that it counts must go.
    assert refresh(db, "t") == ["full"]
    assert (status(db), db.notices) == ("in use", [])


def test_every_release_has_a_path_to_this_version(db):
    current = extension.version()
    paths = "SELECT source FROM pg_extension_update_paths(%s) WHERE target = %s AND path > ''"
    reachable = {source for (source,) in db.rows(paths, [EXTENSION, current])}
    assert reachable == set(release.COMMITS) - {current}


class Site:
    """A server on which releases are installed over each other, as `make install` does it."""

    def __init__(self, cluster, root, releases):
        self.cluster, self.root, self.releases = cluster, root, releases

    def install(self, version=None):
        """Connections that are made afterwards load its library."""
        extension.write(self.releases[version or extension.version()], self.root)


@pytest.fixture(scope="module")
def running_site(source_installation, installation):
    if not release.is_at_hand(FIRST):
        pytest.skip(f"this checkout's history lacks {FIRST}")
    releases = {version: release.files(version, source_installation) for version in release.COMMITS}
    releases[extension.version()] = extension.files(source_installation)
    quiet = {"autovacuum": "off"}
    with bare_copy(source_installation) as (copy, root), Cluster(copy, settings=quiet) as cluster:
        yield Site(cluster, root, releases)


@pytest.fixture(params=release.COMMITS)
def earlier(request) -> str:
    return request.param


@pytest.fixture
def site(running_site, earlier):
    """The server with each earlier release in turn."""
    running_site.install(earlier)
    return running_site


@pytest.fixture
def first_site(running_site):
    running_site.install(FIRST)
    return running_site


# Each summary that `populate` builds, as a table and a column or expression.
TARGETS = [
    ("t", "name"),
    ("t", "tidy(name)"),
    ("t", "gated(id, name)"),
    ("learnt", "name"),
    ("spline", "name"),
    ("parted", "name"),
    ("grown", "name"),
]


def populate(owner) -> None:
    for table in ("t", "learnt", "spline", "grown"):
        create(owner, table)
    create_gated(owner)
    owner.execute("""
        CREATE FUNCTION tidy(text) RETURNS text IMMUTABLE LANGUAGE plpgsql
        AS $$BEGIN RETURN btrim($1); END$$;
        CREATE TABLE parted (LIKE t) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF parted FOR VALUES FROM (0) TO (900);
        CREATE TABLE high PARTITION OF parted DEFAULT;
        INSERT INTO parted TABLE t""")
    options = {"learnt": "method => 'learnt'", "spline": "method => 'sscard', epsilon => 8"}
    for table, col in TARGETS:
        build(owner, table, col, options.get(table, ""))
    owner.execute(f"INSERT INTO grown {rows_sql(2001, 2100, count=9)}")
    assert refresh(owner, "grown") == ["incremental"]
    owner.execute("ANALYZE parted, grown")


def all_that_is_shown(db) -> list:
    """The view, and an estimate from each summary."""
    estimate = "SELECT * FROM like_estimate(%s, %s, '%%zebra%%')"
    view = "SELECT * FROM like_stats ORDER BY relation::text, col"
    return db.rows(view) + [db.rows(estimate, target)[0] for target in TARGETS]


def test_summaries_are_whole_after_the_update(site, new_database):
    db = new_database(site.cluster)
    role = db.new_role()
    populate(db.another(role))
    shown = all_that_is_shown(db.another(role))
    assert {row[-1] for row in shown[: len(TARGETS)]} == {"in use"}
    site.install()
    db.another().execute(UPDATE)
    owner = db.another(role)
    assert all_that_is_shown(owner) == shown
    assert refresh(owner) == []
    owner.execute("ALTER FUNCTION tidy RENAME TO neat; ALTER TABLE t RENAME name TO title")
    assert planned(db.another(), col="neat(title)") == ZEBRAS
    assert owner.notices == []


def test_a_table_has_its_profile_after_the_update(site, earlier, new_database):
    db = new_database(site.cluster)
    orders.profiled(db)
    site.install()
    db = db.another()
    db.execute(UPDATE)
    if earlier == FIRST:
        assert (orders.profiles(db), orders.is_apart(db), refresh(db)) == ([], True, [])
    assert (orders.is_together(db), db.notices) == (True, [])


def test_until_the_update_queries_get_stock_plans_and_one_warning(site, earlier, new_database):
    db = new_database(site.cluster)
    populate(db)
    site.install()
    reader = db.another()
    assert all(is_stock(reader, table, col) for table, col in TARGETS)
    assert reader.value(f"SELECT count(*) FROM t WHERE name {NEEDLE}") == ZEBRAS
    (warning,) = reader.notices
    assert f"the SQL objects are version {earlier}" in warning
    db.another().execute(UPDATE)
    assert planned(reader) == ZEBRAS


def test_until_the_update_the_functions_say_what_to_run(site, earlier, new_database):
    db = new_database(site.cluster)
    summarized(db)
    site.install()
    db = db.another()
    calls = [
        "like_stats",
        "build_like_stats('t', 'name')",
        "drop_like_stats('t')",
        "refresh_like_stats()",
        "like_estimate('t', 'name', 'a%')",
        "check_like_stats('t', 'name')",
    ]
    if earlier != FIRST:
        calls += ["like_profiles", "like_stats_activity", "suggest_like_stats()"]
        calls += ["build_like_profile('t')", "drop_like_profile('t')"]
        calls += ["explain_like_stats('SELECT')"]
    for call in calls:
        with pytest.raises(errors.ObjectNotInPrerequisiteState, match=UPDATE):
            db.execute(f"SELECT * FROM {call}")


def test_tables_can_be_migrated_until_the_update(site, new_database):
    db = new_database(site.cluster)
    populate(db)
    site.install()
    db = db.another()
    db.execute("ALTER TABLE t RENAME name TO title; ALTER TABLE learnt RENAME TO taught")
    db.execute("DROP TABLE spline")
    db.execute(UPDATE)
    refresh(db)
    assert planned(db, col="title") == ZEBRAS
    assert ZEBRAS / 1.5 <= planned(db, "taught") <= 1.5 * ZEBRAS
    assert status(db, "taught") == "in use"
    assert "spline" not in str(definitions(db))


def test_its_dumps_restore(site, new_database):
    db = new_database(site.cluster)
    populate(db)
    dump = site.cluster.run("pg_dump", db.info.dbname)
    site.install()
    copy = new_database(site.cluster, extension=False)
    site.cluster.psql(dump, copy.info.dbname)
    assert definitions(copy) == definitions(db)
    assert refresh(copy) == ["full"] * len(TARGETS)
    assert set(copy.rows("SELECT status FROM like_stats")) == {("in use",)}


# All that there is to know of each of the extension's objects.
MEMBERS = """
    SELECT o.type, o.identity, obj_description(objid, classid::regclass::text),
           (SELECT initprivs::text FROM pg_init_privs WHERE (classoid, objoid) = (classid, objid)),
           (SELECT (pg_get_functiondef(oid), proacl, proowner)::text FROM pg_proc
            WHERE (tableoid, oid) = (classid, objid)),
           (SELECT (nspacl, nspowner)::text FROM pg_namespace
            WHERE (tableoid, oid) = (classid, objid)),
           (SELECT (evtevent, evtfoid::regproc, evtenabled, evttags, evtowner)::text
            FROM pg_event_trigger WHERE (tableoid, oid) = (classid, objid)),
           (SELECT (relacl, relowner, relrowsecurity, pg_get_viewdef(c.oid),
                    ARRAY(SELECT (attnum, attname, atttypid, attnotnull, attstorage, attstattarget,
                                  col_description(c.oid, attnum), pg_get_expr(adbin, adrelid))
                          FROM pg_attribute
                          LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
                          WHERE attrelid = c.oid ORDER BY attnum),
                    ARRAY(SELECT (pg_get_triggerdef(oid), tgenabled)::text FROM pg_trigger
                          WHERE tgrelid = c.oid AND NOT tgisinternal ORDER BY tgname),
                    ARRAY(SELECT pg_get_indexdef(indexrelid) FROM pg_index
                          WHERE indrelid = c.oid ORDER BY 1))::text
            FROM pg_class c WHERE (tableoid, oid) = (classid, objid)),
           extversion, extconfig::regclass[]::text, extcondition
    FROM pg_depend JOIN pg_extension e ON (refclassid, refobjid) = (e.tableoid, e.oid),
         pg_identify_object(classid, objid, 0) o
    WHERE extname = 'pg_like_stats' AND deptype = 'e' ORDER BY 1, 2"""


def test_an_updated_database_is_the_same_as_a_new_one(site, new_database):
    updated = new_database(site.cluster)
    updated.execute("ALTER TABLE like_stats_catalog.definition ENABLE TRIGGER ALL")
    other = updated.new_role("SUPERUSER")
    updated.execute(f"""
        ALTER DEFAULT PRIVILEGES FOR ROLE {other} IN SCHEMA like_stats_catalog
        GRANT ALL ON ROUTINES TO pg_monitor""")
    site.install()
    updated.another(other).execute(UPDATE)
    assert updated.rows(MEMBERS) == new_database(site.cluster).rows(MEMBERS)


INTERFACE = """
    SELECT proname::text, pg_get_function_arguments(oid) || pg_get_function_result(oid)
           || has_function_privilege('public', oid, 'EXECUTE')
    FROM pg_proc WHERE pronamespace = 'public'::regnamespace
    UNION ALL SELECT attrelid::regclass::text, (attnum, attname, atttypid)::text FROM pg_attribute
    WHERE attrelid IN ('like_stats'::regclass, 'like_stats_refresh'::regclass)
    UNION ALL SELECT name, (boot_val, unit, context, vartype, min_val, max_val)::text
    FROM pg_settings WHERE name ^@ 'like_stats.'"""


def test_every_function_column_and_setting_is_still_there(site, new_database):
    def interface():
        db = new_database(site.cluster)
        db.execute("LOAD 'pg_like_stats'")
        return set(db.rows(INTERFACE))

    before = interface()
    site.install()
    assert {"build_like_stats", "like_stats", "like_stats.enabled"} < {name for name, _ in before}
    assert before <= interface()


def test_every_make_target_still_passes_on_its_variables(site, earlier):
    def commands(folder, target):
        settings = [f"{name}=x" for name in variables]
        return output(["make", "--dry-run", target, *settings], cwd=folder)

    def passed(folder, target):
        return set(re.findall(r'--[a-z]+="\$[A-Z]+"', commands(folder, target)))

    released = release.source(earlier)
    offered = output(["make", "--no-print-directory", "help"], cwd=released)
    variables = set(re.findall("[A-Z_]{3,}", offered))
    targets = re.findall(r"(?m)^make \[?([a-z]+)", offered)
    assert '--file="$FILE"' in passed(released, "demo")
    for target in [*targets, "test-crates", "test-regress", "test-python"]:
        assert passed(released, target) <= passed(CHECKOUT, target), target


def test_the_update_lets_go_of_a_planted_operator(first_site, new_database):
    db = new_database(first_site.cluster, extension=False)
    plant(db, "public", operators=["<"], functions=[])
    db.execute("CREATE EXTENSION pg_like_stats")
    assert ran_planted_code(db)
    summarized(db)
    first_site.install()
    db = db.another()
    db.execute(UPDATE)
    assert "has run operator public.<(oid,integer)" in " ".join(warnings(db))
    db.execute("CREATE EXTENSION citext SCHEMA pg_catalog; SELECT attach_like_stats()")
    assert status(db) == "in use"
    assert not ran_planted_code(db)


def test_a_summary_of_the_first_release_is_not_shown_to_a_later_owner(first_site, new_database):
    db = new_database(first_site.cluster)
    create(db)
    create_gated(db)
    build(db, col="gated(id, name)")
    role = db.new_role()
    db.execute(f"ALTER TABLE t OWNER TO {role}")
    first_site.install()
    db.another().execute(UPDATE)
    owner = db.another(role)
    assert status(owner).startswith("hidden")
    assert (refresh(owner), status(owner)) == (["full"], "in use")
