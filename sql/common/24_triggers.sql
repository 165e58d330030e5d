-- The triggers on the extension's own tables.

CREATE OR REPLACE FUNCTION like_stats_catalog.ignore_subscription() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF (SELECT starts_with(backend_type, 'logical replication') FROM pg_stat_get_activity(pg_backend_pid())) THEN
        RETURN NULL;
    END IF;
    RETURN CASE TG_OP WHEN 'DELETE' THEN OLD ELSE NEW END;
END $$;
COMMENT ON FUNCTION like_stats_catalog.ignore_subscription IS 'discards rows from a publisher, whose OIDs mean nothing here';

-- Any role may insert, since an ordinary owner restores its own dump. A row that does not belong is
-- skipped, because an error would lose the whole COPY.
CREATE OR REPLACE FUNCTION like_stats_catalog.admit_definition() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET citus.override_table_visibility = off AS $$
DECLARE
    owner oid := (SELECT relowner FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
                  WHERE (nspname, relname) = (NEW.schema_name, NEW.table_name) AND relkind IN ('r', 'm', 'p', 'f'));
BEGIN
    IF owner IS NULL THEN
        RAISE NOTICE 'skipping the % of %.%: there is no such table', NEW.kind, quote_ident(NEW.schema_name), quote_ident(NEW.table_name)
            USING DETAIL = 'A definition is kept only for a table that exists.', HINT = 'Once it does, run build_like_stats().';
    ELSIF NOT pg_has_role(owner, 'USAGE') AND NOT pg_has_role((SELECT relowner FROM pg_class WHERE oid = TG_RELID), 'USAGE') THEN
        RAISE WARNING 'skipping the % of %.%: only its owner may define one', NEW.kind, quote_ident(NEW.schema_name), quote_ident(NEW.table_name)
            USING ERRCODE = 'insufficient_privilege', DETAIL = 'The other definitions are not affected.',
                  HINT = 'Ask its owner to run build_like_stats().';
    ELSIF NOT EXISTS (SELECT FROM like_stats_catalog.definition WHERE (schema_name, table_name, col, kind) = (NEW.schema_name, NEW.table_name, NEW.col, NEW.kind)) THEN
        RETURN NEW;
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION like_stats_catalog.admit_definition IS 'lets in only a new definition from its table''s owner';

CREATE OR REPLACE FUNCTION like_stats_catalog.bind_definition() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET citus.override_table_visibility = off AS $$
BEGIN
    PERFORM like_stats_catalog.bind(NEW);
    RETURN NULL;
END $$;
COMMENT ON FUNCTION like_stats_catalog.bind_definition IS 'binds a definition as it is inserted';

CREATE OR REPLACE FUNCTION like_stats_catalog.bound_table(d like_stats_catalog.definition) RETURNS oid
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT relid FROM like_stats_catalog.binding WHERE (schema_name, table_name, col, kind) = (d.schema_name, d.table_name, d.col, d.kind)
$$;
COMMENT ON FUNCTION like_stats_catalog.bound_table IS 'the table that a definition is tied to';

-- A name can pass to another role's table between a row's admission and its binding.
CREATE OR REPLACE FUNCTION like_stats_catalog.confirm_definition() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET citus.override_table_visibility = off AS $$
DECLARE
    bound constant oid := like_stats_catalog.bound_table(NEW);
BEGIN
    IF EXISTS (SELECT FROM pg_class WHERE oid = bound AND NOT pg_has_role(relowner, 'USAGE'))
        AND NOT pg_has_role((SELECT relowner FROM pg_class WHERE oid = TG_RELID), 'USAGE')
    THEN
        RAISE insufficient_privilege USING MESSAGE = format('must be owner of table %s', bound::regclass),
            DETAIL = 'Only a table''s owner creates, changes or drops its summaries and its profile.', HINT = 'Ask its owner to run this.';
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION like_stats_catalog.confirm_definition IS 'checks that a new definition was tied to a table of its author''s';

-- Members of pg_write_all_data may update any table, and an expression runs as its table's owner.
CREATE OR REPLACE FUNCTION like_stats_catalog.protect_definitions() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT pg_has_role((SELECT relowner FROM pg_class WHERE oid = TG_RELID), 'USAGE') THEN
        RAISE insufficient_privilege USING MESSAGE = 'permission denied to change definitions directly',
            DETAIL = 'A definition''s expression runs with the rights of its table''s owner.',
            HINT = 'Use build_like_stats() and drop_like_stats().';
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION like_stats_catalog.protect_definitions IS 'lets only the extension change or delete a definition';

CREATE OR REPLACE FUNCTION like_stats_catalog.enable_triggers() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    command text;
BEGIN
    FOR command IN
        SELECT format('ALTER TABLE %s %s', tgrelid::regclass, string_agg(format('ENABLE %s TRIGGER %I', mode, tgname), ', '))
        FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid JOIN pg_class c ON c.oid = tgrelid,
             LATERAL (SELECT CASE proname WHEN 'ignore_subscription' THEN 'REPLICA' ELSE 'ALWAYS' END) wanted (mode)
        WHERE pronamespace = 'like_stats_catalog'::regnamespace AND relnamespace = pronamespace AND tgenabled::text <> left(mode, 1)
        GROUP BY tgrelid
    LOOP
        EXECUTE command;
    END LOOP;
END $$;
COMMENT ON FUNCTION like_stats_catalog.enable_triggers IS 'gives each of these triggers the mode that it needs';

CREATE OR REPLACE TRIGGER admit BEFORE INSERT ON like_stats_catalog.definition
    FOR EACH ROW EXECUTE FUNCTION like_stats_catalog.admit_definition();
CREATE OR REPLACE TRIGGER bind AFTER INSERT ON like_stats_catalog.definition
    FOR EACH ROW EXECUTE FUNCTION like_stats_catalog.bind_definition();
CREATE OR REPLACE TRIGGER confirm AFTER INSERT ON like_stats_catalog.definition
    FOR EACH ROW EXECUTE FUNCTION like_stats_catalog.confirm_definition();
CREATE OR REPLACE TRIGGER protect BEFORE UPDATE OR DELETE ON like_stats_catalog.definition
    EXECUTE FUNCTION like_stats_catalog.protect_definitions();
DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['definition', 'binding', 'summary', 'paused'] LOOP
        EXECUTE format('CREATE OR REPLACE TRIGGER a_ignore_subscription BEFORE INSERT OR UPDATE OR DELETE ON like_stats_catalog.%I
                            FOR EACH ROW EXECUTE FUNCTION like_stats_catalog.ignore_subscription()', name);
    END LOOP;
END $$;
SELECT like_stats_catalog.enable_triggers();
