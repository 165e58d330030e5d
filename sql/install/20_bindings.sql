-- Keeps definitions true as objects are restored, renamed and dropped. The library is loaded only
-- for a definition that is an expression.

CREATE FUNCTION like_stats_catalog.parse_expression(
    relid oid, expression text, OUT tree text, OUT columns smallint[], OUT used_classes oid[], OUT used_objects oid[])
RETURNS SETOF record LANGUAGE c STRICT ROWS 1 AS 'MODULE_PATHNAME', 'parse_expression_wrapper';
COMMENT ON FUNCTION like_stats_catalog.parse_expression IS 'parses a stored expression as its table''s owner';

CREATE FUNCTION like_stats_catalog.deparse_expression(relid oid, tree text) RETURNS text
LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'deparse_expression_wrapper';
COMMENT ON FUNCTION like_stats_catalog.deparse_expression IS 'writes a stored parse tree out with today''s names';

CREATE FUNCTION like_stats_catalog.spelling(b like_stats_catalog.binding) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE WHEN count(*) = count(name) THEN coalesce(string_agg(name, ' ' ORDER BY number), '') END
    FROM (SELECT -attnum, (SELECT quote_ident(attname) FROM pg_attribute a
                           WHERE attrelid = b.relid AND a.attnum = c.attnum AND NOT attisdropped)
          FROM unnest(b.columns) c (attnum)
          UNION ALL
          SELECT number, (pg_identify_object(class, object, 0)).identity
          FROM unnest(b.used_classes, b.used_objects) WITH ORDINALITY u (class, object, number)) names (number, name)
$$;
COMMENT ON FUNCTION like_stats_catalog.spelling IS 'the present names of all that a binding uses; NULL if any is gone';

CREATE FUNCTION like_stats_catalog.resolve(b like_stats_catalog.binding) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF b.is_expression THEN
        SELECT * INTO b.tree, b.columns, b.used_classes, b.used_objects
        FROM like_stats_catalog.parse_expression(b.relid, b.col);
    ELSIF b.columns = '{}' THEN
        b.columns := ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = b.relid AND attname = b.col AND attnum > 0);
    END IF;
    UPDATE like_stats_catalog.binding
    SET (tree, columns, used_classes, used_objects) = (b.tree, b.columns, b.used_classes, b.used_objects),
        spelling = coalesce(CASE WHEN NOT is_expression THEN spelling END, like_stats_catalog.spelling(b)),
        origin = (pg_control_system()).system_identifier
    WHERE id = b.id;
EXCEPTION WHEN OTHERS THEN
    -- The definition stays, so that refresh_like_stats() can say what is wrong with it.
    RAISE DEBUG 'pg_like_stats could not resolve %: %', b.col, SQLERRM;
END $$;
COMMENT ON FUNCTION like_stats_catalog.resolve IS 'looks up the objects that a binding names';

CREATE FUNCTION like_stats_catalog.bind(d like_stats_catalog.definition) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    b like_stats_catalog.binding;
BEGIN
    INSERT INTO like_stats_catalog.binding (relid, reltype, schema_name, table_name, col, is_expression)
    SELECT c.oid, c.reltype, d.schema_name, d.table_name, d.col, d.is_expression
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE (n.nspname, c.relname) = (d.schema_name, d.table_name)
    RETURNING * INTO b;
    IF FOUND THEN
        PERFORM like_stats_catalog.resolve(b);
    ELSE
        DELETE FROM like_stats_catalog.definition WHERE (schema_name, table_name, col) = (d.schema_name, d.table_name, d.col);
    END IF;
END $$;
COMMENT ON FUNCTION like_stats_catalog.bind IS 'ties a definition to the table that has its name';

CREATE FUNCTION like_stats_catalog.forget(ids bigint[]) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    DELETE FROM like_stats_catalog.summary WHERE binding = ANY (ids);
    WITH b AS (DELETE FROM like_stats_catalog.binding WHERE id = ANY (ids) RETURNING schema_name, table_name, col)
    DELETE FROM like_stats_catalog.definition WHERE (schema_name, table_name, col) IN (TABLE b);
$$;
COMMENT ON FUNCTION like_stats_catalog.forget IS 'removes definitions and all that was built for them';

-- A row that another transaction holds is skipped, not waited for; a later call catches up.
CREATE FUNCTION like_stats_catalog.synchronize() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    here constant bigint := (pg_control_system()).system_identifier;
    b like_stats_catalog.binding;
    moved record;
    gone bigint[];
BEGIN
    gone := ARRAY(
        SELECT id FROM like_stats_catalog.binding x
        WHERE NOT EXISTS (SELECT FROM pg_class WHERE (oid, reltype) = (x.relid, x.reltype))
           OR (origin = here OR NOT is_expression) AND like_stats_catalog.spelling(x) IS NULL
        FOR UPDATE SKIP LOCKED);
    IF gone <> '{}' THEN
        PERFORM like_stats_catalog.forget(gone);
    END IF;

    DELETE FROM like_stats_catalog.summary WHERE (leaf, binding) IN (
        WITH RECURSIVE member (binding, relid) AS (
            SELECT id, relid FROM like_stats_catalog.binding
            UNION SELECT binding, inhrelid FROM member JOIN pg_inherits ON inhparent = relid)
        SELECT leaf, binding FROM like_stats_catalog.summary s
        WHERE (binding, leaf, leaf_type) NOT IN (SELECT binding, relid, reltype FROM member JOIN pg_class ON oid = relid)
        FOR UPDATE OF s SKIP LOCKED);

    -- After pg_upgrade only the text of an expression still holds.
    FOR b IN SELECT * FROM like_stats_catalog.binding WHERE origin <> here FOR UPDATE SKIP LOCKED LOOP
        PERFORM like_stats_catalog.resolve(b);
    END LOOP;

    FOR moved IN
        SELECT x AS old, n.nspname, c.relname, like_stats_catalog.spelling(x)
        FROM like_stats_catalog.binding x JOIN pg_class c ON (c.oid, c.reltype) = (x.relid, x.reltype)
             JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE (schema_name, table_name) <> (n.nspname, c.relname) OR origin = here AND spelling <> like_stats_catalog.spelling(x)
        FOR UPDATE OF x SKIP LOCKED
    LOOP
        b := moved.old;
        IF b.origin = here AND b.spelling <> moved.spelling THEN
            b.col := CASE WHEN b.is_expression THEN like_stats_catalog.deparse_expression(b.relid, b.tree)
                          ELSE (SELECT attname::text FROM pg_attribute WHERE (attrelid, attnum) = (b.relid, b.columns[1])) END;
            b.spelling := moved.spelling;
        END IF;
        UPDATE like_stats_catalog.definition SET (schema_name, table_name, col) = (moved.nspname, moved.relname, b.col)
        WHERE (schema_name, table_name, col) = (b.schema_name, b.table_name, (moved.old).col);
        UPDATE like_stats_catalog.binding
        SET (schema_name, table_name, col, spelling) = (moved.nspname, moved.relname, b.col, b.spelling)
        WHERE id = b.id;
    END LOOP;

    -- A restore with triggers disabled leaves definitions unbound.
    PERFORM like_stats_catalog.bind(d) FROM (
        SELECT d FROM like_stats_catalog.definition d
        WHERE (schema_name, table_name, col) NOT IN (SELECT schema_name, table_name, col FROM like_stats_catalog.binding)
        FOR UPDATE SKIP LOCKED) unbound;
END $$;
COMMENT ON FUNCTION like_stats_catalog.synchronize IS 'follows renames, and removes what belongs to dropped or detached objects';

-- Any role may insert, since an ordinary owner restores its own dump. A row that does not belong is
-- skipped, because an error would lose the whole COPY.
CREATE FUNCTION like_stats_catalog.admit_definition() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    owner oid := (SELECT relowner FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
                  WHERE (nspname, relname) = (NEW.schema_name, NEW.table_name) AND relkind IN ('r', 'm', 'p', 'f'));
BEGIN
    IF owner IS NULL THEN
        RAISE NOTICE 'skipping the summary of %.%: there is no such table', quote_ident(NEW.schema_name), quote_ident(NEW.table_name);
    ELSIF NOT pg_has_role(owner, 'USAGE') THEN
        RAISE WARNING 'skipping the summary of %.%: only its owner may define one', quote_ident(NEW.schema_name), quote_ident(NEW.table_name)
            USING ERRCODE = 'insufficient_privilege';
    ELSIF NOT EXISTS (SELECT FROM like_stats_catalog.definition WHERE (schema_name, table_name, col) = (NEW.schema_name, NEW.table_name, NEW.col)) THEN
        RETURN NEW;
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION like_stats_catalog.admit_definition IS 'lets in only a new definition from its table''s owner';

CREATE FUNCTION like_stats_catalog.bind_definition() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM like_stats_catalog.bind(NEW);
    RETURN NULL;
END $$;
COMMENT ON FUNCTION like_stats_catalog.bind_definition IS 'binds a definition as it is inserted';

CREATE FUNCTION like_stats_catalog.bound_table(d like_stats_catalog.definition) RETURNS oid
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT relid FROM like_stats_catalog.binding WHERE (schema_name, table_name, col) = (d.schema_name, d.table_name, d.col)
$$;
COMMENT ON FUNCTION like_stats_catalog.bound_table IS 'the table that a definition is tied to';

-- A name can pass to another role's table between a row's admission and its binding.
CREATE FUNCTION like_stats_catalog.confirm_definition() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    bound constant oid := like_stats_catalog.bound_table(NEW);
BEGIN
    IF EXISTS (SELECT FROM pg_class WHERE oid = bound AND NOT pg_has_role(relowner, 'USAGE')) THEN
        RAISE insufficient_privilege USING MESSAGE = format('must be owner of table %s', bound::regclass);
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION like_stats_catalog.confirm_definition IS 'checks that a new definition was tied to a table of its author''s';

-- Members of pg_write_all_data may update any table, and an expression runs as its table's owner.
CREATE FUNCTION like_stats_catalog.protect_definitions() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT pg_has_role((SELECT relowner FROM pg_class WHERE oid = TG_RELID), 'USAGE') THEN
        RAISE insufficient_privilege USING MESSAGE = 'permission denied to change definitions directly',
            HINT = 'Use build_like_stats() and drop_like_stats().';
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION like_stats_catalog.protect_definitions IS 'lets only the extension change or delete a definition';

CREATE TRIGGER admit BEFORE INSERT ON like_stats_catalog.definition FOR EACH ROW EXECUTE FUNCTION like_stats_catalog.admit_definition();
CREATE TRIGGER bind AFTER INSERT ON like_stats_catalog.definition FOR EACH ROW EXECUTE FUNCTION like_stats_catalog.bind_definition();
CREATE TRIGGER confirm AFTER INSERT ON like_stats_catalog.definition FOR EACH ROW EXECUTE FUNCTION like_stats_catalog.confirm_definition();
CREATE TRIGGER protect BEFORE UPDATE OR DELETE ON like_stats_catalog.definition EXECUTE FUNCTION like_stats_catalog.protect_definitions();
ALTER TABLE like_stats_catalog.definition
    ENABLE ALWAYS TRIGGER admit, ENABLE ALWAYS TRIGGER bind, ENABLE ALWAYS TRIGGER confirm, ENABLE ALWAYS TRIGGER protect;

CREATE FUNCTION like_stats_catalog.follow_ddl() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    objects oid[];
BEGIN
    IF TG_EVENT = 'sql_drop' THEN
        objects := ARRAY(SELECT objid FROM pg_event_trigger_dropped_objects());
    ELSE
        objects := ARRAY(SELECT objid FROM pg_event_trigger_ddl_commands());
    END IF;
    IF TG_TAG IN ('ALTER SCHEMA', 'ALTER EXTENSION', 'ALTER TYPE')
        OR EXISTS (SELECT FROM like_stats_catalog.binding WHERE relid = ANY (objects) OR used_objects && objects)
        OR EXISTS (SELECT FROM like_stats_catalog.summary WHERE leaf = ANY (objects))
        OR EXISTS (SELECT FROM pg_class WHERE oid = ANY (objects) AND relhassubclass)
    THEN
        PERFORM like_stats_catalog.synchronize();
    END IF;
EXCEPTION WHEN OTHERS THEN
    RAISE WARNING 'pg_like_stats could not follow this command: %', SQLERRM USING HINT = 'Run refresh_like_stats().';
END $$;
COMMENT ON FUNCTION like_stats_catalog.follow_ddl IS 'synchronizes after a command on something that a summary uses; never fails it';

CREATE EVENT TRIGGER like_stats_follow_drop ON sql_drop EXECUTE FUNCTION like_stats_catalog.follow_ddl();
CREATE EVENT TRIGGER like_stats_follow_alter ON ddl_command_end
    WHEN TAG IN ('ALTER TABLE', 'ALTER FOREIGN TABLE', 'ALTER MATERIALIZED VIEW', 'ALTER VIEW', 'ALTER INDEX', 'ALTER SCHEMA',
                 'ALTER EXTENSION', 'ALTER FUNCTION', 'ALTER ROUTINE', 'ALTER OPERATOR', 'ALTER TYPE', 'ALTER DOMAIN', 'ALTER COLLATION')
    EXECUTE FUNCTION like_stats_catalog.follow_ddl();
ALTER EVENT TRIGGER like_stats_follow_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER like_stats_follow_alter ENABLE ALWAYS;
