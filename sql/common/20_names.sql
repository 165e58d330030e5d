-- A binding holds OIDs, which are the truth. The names stored beside them can lag behind a rename, so
-- whatever must be right at once works the names out with the functions here.
--
-- Citus hides its shards from queries on pg_class. Each function through which such a query is reached turns that off.
-- Without Citus the setting does nothing.

CREATE OR REPLACE FUNCTION like_stats_catalog.object_name(class oid, object oid) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp SET quote_all_identifiers = off AS $$
    SELECT quote_ident(nspname) || '.' || name
    FROM (SELECT pronamespace, quote_ident(proname) FROM pg_proc WHERE (tableoid, oid) = (class, object)
          UNION ALL SELECT oprnamespace, oprname::text FROM pg_operator WHERE (tableoid, oid) = (class, object)
          UNION ALL SELECT typnamespace, quote_ident(typname) FROM pg_type WHERE (tableoid, oid) = (class, object)
          UNION ALL SELECT collnamespace, quote_ident(collname) FROM pg_collation WHERE (tableoid, oid) = (class, object)
         ) found (namespace, name)
    JOIN pg_namespace n ON n.oid = namespace
$$;
COMMENT ON FUNCTION like_stats_catalog.object_name IS 'the qualified name of a function, operator, type or collation; NULL if it is gone';

CREATE OR REPLACE FUNCTION like_stats_catalog.target_name(b like_stats_catalog.binding) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET quote_all_identifiers = off AS $$
DECLARE
    names text[];
BEGIN
    IF NOT EXISTS (SELECT FROM pg_class WHERE (oid, reltype) = (b.relid, b.reltype)) THEN
        RETURN NULL;
    ELSIF b.is_list AND b.columns <> '{}' THEN
        -- A list goes on with the columns that are left.
        RETURN (SELECT array_agg(attname ORDER BY place) FROM unnest(b.columns) WITH ORDINALITY listed (number, place)
                JOIN pg_attribute ON (attrelid, attnum) = (b.relid, number) AND NOT attisdropped);
    ELSIF NOT b.is_expression AND b.columns <> '{}' THEN
        RETURN (SELECT attname FROM pg_attribute WHERE (attrelid, attnum) = (b.relid, b.columns[1]) AND NOT attisdropped);
    ELSIF NOT b.is_expression OR b.origin IS DISTINCT FROM (pg_control_system()).system_identifier THEN
        -- What it names has not been looked up in this cluster.
        RETURN b.col;
    END IF;
    names := ARRAY(SELECT (SELECT quote_ident(attname) FROM pg_attribute WHERE (attrelid, attnum) = (b.relid, number) AND NOT attisdropped)
                   FROM unnest(b.columns) number)
          || ARRAY(SELECT like_stats_catalog.object_name(class, object) FROM unnest(b.used_classes, b.used_objects) used (class, object));
    RETURN CASE WHEN array_position(names, NULL) IS NULL THEN format(b.spelling, VARIADIC names) END;
END $$;
COMMENT ON FUNCTION like_stats_catalog.target_name IS 'the column, expression or list of a binding, with today''s names; NULL if anything that it uses is gone';

-- When Citus takes a local table over, as for a foreign key to a reference table, it renames that to a shard and gives its
-- name to an empty one. A dump has only the latter.
CREATE OR REPLACE FUNCTION like_stats_catalog.dumped_name(c pg_class) RETURNS name
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF to_regclass('pg_catalog.pg_dist_partition') IS NULL THEN
        RETURN c.relname;
    END IF;
    RETURN coalesce((SELECT whole.relname FROM pg_dist_partition JOIN pg_dist_shard USING (logicalrelid) JOIN pg_class whole ON whole.oid = logicalrelid
                     WHERE (partmethod, repmodel) = ('n', 's') AND whole.relnamespace = c.relnamespace
                       AND c.relname = whole.relname || '_' || shardid), c.relname);
END $$;
COMMENT ON FUNCTION like_stats_catalog.dumped_name IS 'the name under which a dump has a table''s rows';

CREATE OR REPLACE FUNCTION like_stats_catalog.dumped_definitions() RETURNS SETOF like_stats_catalog.definition
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
SET citus.override_table_visibility = off AS $$
    SELECT * FROM (
        SELECT coalesce(nspname, schema_name) AS schema_name, coalesce(like_stats_catalog.dumped_name(c), table_name) AS table_name,
               CASE WHEN b.id IS NULL THEN col ELSE like_stats_catalog.target_name(b) END AS col,
               d.is_expression, method, error_bound, max_length, epsilon, max_bytes, kind, d.is_list, wish, may_grow
        FROM like_stats_catalog.definition d
        LEFT JOIN like_stats_catalog.binding b USING (schema_name, table_name, col, kind)
        LEFT JOIN (pg_class c JOIN pg_namespace n ON n.oid = relnamespace) ON c.oid = b.relid) today
    WHERE col IS NOT NULL AND NOT starts_with(schema_name, 'pg_temp_')
    ORDER BY 1, 2, 3
$$;
COMMENT ON FUNCTION like_stats_catalog.dumped_definitions IS 'the definitions as pg_dump writes them: with today''s names, and none on a temporary table';

-- pg_dump puts the second argument after "SELECT columns FROM table".
SELECT pg_extension_config_dump('like_stats_catalog.definition',
                                'WHERE false UNION ALL SELECT * FROM like_stats_catalog.dumped_definitions()');
