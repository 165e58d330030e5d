-- Ties definitions to objects, and keeps them true as those are renamed and dropped. A failure for one
-- definition stops no other. The library is loaded only to look up what a new expression names.

CREATE OR REPLACE FUNCTION like_stats_catalog.describe_expression(
    relid oid, expression text, OUT spelling text, OUT columns smallint[], OUT used_classes oid[], OUT used_objects oid[])
RETURNS SETOF record LANGUAGE c STRICT ROWS 1 AS 'MODULE_PATHNAME', 'describe_expression_wrapper';
COMMENT ON FUNCTION like_stats_catalog.describe_expression IS 'what an expression names, parsed as its table''s owner; no row if it is not valid';

CREATE OR REPLACE FUNCTION like_stats_catalog.resolve(b like_stats_catalog.binding) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    here constant bigint := (pg_control_system()).system_identifier;
    described record;
BEGIN
    IF NOT b.is_expression THEN
        IF b.columns = '{}' AND b.is_list THEN
            b.columns := ARRAY(SELECT attnum FROM unnest(b.col::text[]) WITH ORDINALITY listed (name, place)
                               JOIN pg_attribute ON attrelid = b.relid AND attname = name AND attnum > 0 ORDER BY place);
        ELSIF b.columns = '{}' THEN
            b.columns := ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = b.relid AND attname = b.col AND attnum > 0);
        END IF;
        UPDATE like_stats_catalog.binding SET (columns, origin) = (b.columns, CASE WHEN b.columns <> '{}' OR b.is_list THEN here END) WHERE id = b.id;
        RETURN;
    END IF;
    SELECT * INTO described FROM like_stats_catalog.describe_expression(b.relid, b.col);
    IF FOUND THEN
        UPDATE like_stats_catalog.binding
        SET (spelling, columns, used_classes, used_objects, origin)
          = (described.spelling, described.columns, described.used_classes, described.used_objects, here)
        WHERE id = b.id;
    ELSE
        -- The definition stays, so that the view can say what is wrong with it.
        UPDATE like_stats_catalog.binding SET (spelling, used_classes, used_objects, origin) = (NULL, '{}', '{}', NULL) WHERE id = b.id;
    END IF;
EXCEPTION WHEN OTHERS THEN
    RAISE DEBUG 'pg_like_stats could not resolve %: %', b.col, SQLERRM;
END $$;
COMMENT ON FUNCTION like_stats_catalog.resolve IS 'looks up the objects that a binding names';

CREATE OR REPLACE FUNCTION like_stats_catalog.bind(d like_stats_catalog.definition) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    b like_stats_catalog.binding;
BEGIN
    INSERT INTO like_stats_catalog.binding (relid, reltype, schema_name, table_name, col, kind, is_expression, is_list, is_declined)
    SELECT c.oid, c.reltype, d.schema_name, d.table_name, d.col, d.kind, d.is_expression AND NOT d.is_list, d.is_list, d.wish = 'declined'
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE (n.nspname, c.relname) = (d.schema_name, d.table_name) AND c.relkind IN ('r', 'm', 'p', 'f')
    RETURNING * INTO b;
    IF FOUND THEN
        PERFORM like_stats_catalog.resolve(b);
    ELSE
        DELETE FROM like_stats_catalog.definition WHERE (schema_name, table_name, col, kind) = (d.schema_name, d.table_name, d.col, d.kind);
    END IF;
END $$;
COMMENT ON FUNCTION like_stats_catalog.bind IS 'ties a definition to the table that has its name';

CREATE OR REPLACE FUNCTION like_stats_catalog.forget(ids bigint[]) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    -- What is built for a list may hold values of the table's other targets, and so goes with any of them.
    DELETE FROM like_stats_catalog.summary WHERE binding = ANY (ids) OR binding IN (
        SELECT list.id FROM like_stats_catalog.binding list JOIN like_stats_catalog.binding gone USING (relid)
        WHERE list.is_list AND NOT gone.is_list AND gone.id = ANY (ids));
    WITH implied AS (
        SELECT id FROM like_stats_catalog.binding own JOIN like_stats_catalog.definition USING (schema_name, table_name, col, kind)
        WHERE wish = 'implied' AND relid IN (SELECT relid FROM like_stats_catalog.binding WHERE id = ANY (ids))
          AND NOT EXISTS (SELECT FROM like_stats_catalog.binding WHERE relid = own.relid AND NOT is_list AND id <> ALL (ids))),
    b AS (DELETE FROM like_stats_catalog.binding WHERE id = ANY (ids) OR id IN (TABLE implied)
          RETURNING schema_name, table_name, col, kind)
    DELETE FROM like_stats_catalog.definition WHERE (schema_name, table_name, col, kind) IN (TABLE b);
$$;
COMMENT ON FUNCTION like_stats_catalog.forget IS 'removes definitions and all that was built for them';

CREATE OR REPLACE FUNCTION like_stats_catalog.follow(b like_stats_catalog.binding, new_schema name, new_table name) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '1ms' AS $$
DECLARE
    new_col constant text := like_stats_catalog.target_name(b);
BEGIN
    IF new_col IS NULL THEN
        PERFORM like_stats_catalog.forget(ARRAY[b.id]);
    ELSE
        UPDATE like_stats_catalog.definition SET (schema_name, table_name, col) = (new_schema, new_table, new_col)
        WHERE (schema_name, table_name, col, kind) = (b.schema_name, b.table_name, b.col, b.kind);
        UPDATE like_stats_catalog.binding SET (schema_name, table_name, col) = (new_schema, new_table, new_col) WHERE id = b.id;
    END IF;
    -- A timeout that came just as its lock was granted is raised before this statement, and so is caught.
    RETURN;
EXCEPTION WHEN OTHERS THEN
    RAISE DEBUG 'pg_like_stats could not follow %: %', b.col, SQLERRM;
END $$;
COMMENT ON FUNCTION like_stats_catalog.follow IS 'stores a binding''s new names, or removes it if what it uses is gone; does nothing if that means failing or waiting';

-- To change a table's distribution, Citus fills a new one, drops the old one and gives the new one its name. Until then the
-- new one has a hash of that name behind it. The old one's rows may have been in a shard, which has its id behind the name.
-- An expression is not carried over, since nothing shows that the new table has the owner who wrote it.
CREATE OR REPLACE FUNCTION like_stats_catalog.follow_replacement() RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    INSERT INTO like_stats_catalog.definition
    SELECT DISTINCT ON (schema_name, c.relname, col, kind)
           schema_name, c.relname, col, d.is_expression, method, error_bound, max_length, epsilon, max_bytes, kind, d.is_list, wish, may_grow
    FROM like_stats_catalog.binding b JOIN like_stats_catalog.definition d USING (schema_name, table_name, col, kind),
         unnest(ARRAY[table_name, rtrim(rtrim(table_name, '0123456789'), '_')]::name[]) old_name,
         pg_namespace n JOIN pg_class c ON c.relnamespace = n.oid
    WHERE NOT b.is_expression AND NOT EXISTS (SELECT FROM pg_class WHERE oid = b.relid) AND n.nspname = schema_name
      AND c.relname = (old_name || '_' || (hashname(old_name) & 4294967295))::name
    ORDER BY schema_name, c.relname, col, kind, table_name
$$;
COMMENT ON FUNCTION like_stats_catalog.follow_replacement IS 'copies the definitions of a table that Citus has dropped to the one that takes its place';

-- A row that another transaction holds is skipped, not waited for; a later call catches up.
CREATE OR REPLACE FUNCTION like_stats_catalog.synchronize() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off
SET citus.override_table_visibility = off AS $$
DECLARE
    here constant bigint := (pg_control_system()).system_identifier;
BEGIN
    PERFORM like_stats_catalog.attach_after_upgrade();
    -- After pg_upgrade only the text of an expression still holds.
    PERFORM like_stats_catalog.resolve(b)
    FROM (SELECT b FROM like_stats_catalog.binding b WHERE origin <> here FOR UPDATE SKIP LOCKED) upgraded;

    IF to_regclass('pg_catalog.pg_dist_partition') IS NOT NULL THEN
        PERFORM like_stats_catalog.follow_replacement();
    END IF;

    -- Tables may have swapped names, so each binding that changes first gives up its old name for one
    -- that no table can have. If its new name is another's, it keeps that one and goes on working.
    PERFORM like_stats_catalog.follow(b, '', (b).id::name)
    FROM (SELECT b FROM like_stats_catalog.binding b
          LEFT JOIN (pg_class c JOIN pg_namespace n ON n.oid = relnamespace) ON c.oid = b.relid
          WHERE col IS DISTINCT FROM like_stats_catalog.target_name(b) OR schema_name <> '' AND (schema_name, table_name) <> (nspname, relname)
          FOR UPDATE OF b SKIP LOCKED) changed;
    PERFORM like_stats_catalog.follow(b, nspname, relname)
    FROM (SELECT b, nspname, relname FROM like_stats_catalog.binding b
          JOIN (pg_class c JOIN pg_namespace n ON n.oid = relnamespace) ON c.oid = b.relid
          WHERE schema_name = '' FOR UPDATE OF b SKIP LOCKED) unnamed;

    -- The summaries of partitions that were dropped or detached.
    DELETE FROM like_stats_catalog.summary WHERE (leaf, binding) IN (
        WITH RECURSIVE member (binding, relid) AS (
            SELECT id, relid FROM like_stats_catalog.binding
            UNION SELECT binding, inhrelid FROM member JOIN pg_inherits ON inhparent = relid)
        SELECT leaf, binding FROM like_stats_catalog.summary s
        WHERE NOT EXISTS (SELECT FROM member m JOIN pg_class ON oid = relid WHERE (m.binding, relid, reltype) = (s.binding, leaf, leaf_type))
        FOR UPDATE OF s SKIP LOCKED);

    -- A restore with both triggers and event triggers turned off leaves definitions unbound.
    PERFORM like_stats_catalog.bind(d)
    FROM (SELECT d FROM like_stats_catalog.definition d
          WHERE (schema_name, table_name, col, kind) NOT IN (SELECT schema_name, table_name, col, kind FROM like_stats_catalog.binding)
          FOR UPDATE SKIP LOCKED) unbound;
END $$;
COMMENT ON FUNCTION like_stats_catalog.synchronize IS 'follows renames, and removes what belongs to dropped or detached objects';
