-- The event triggers. None of them fails the command that fires it, or needs the library.

CREATE OR REPLACE FUNCTION like_stats_catalog.follow_ddl() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '1ms'
SET citus.override_table_visibility = off AS $$
DECLARE
    objects oid[];
BEGIN
    -- pg_upgrade fires this by itself, when it adds the event triggers to the extension.
    PERFORM like_stats_catalog.attach_after_upgrade();
    IF TG_EVENT = 'sql_drop' THEN
        objects := ARRAY(SELECT objid FROM pg_event_trigger_dropped_objects());
    ELSE
        objects := ARRAY(SELECT objid FROM pg_event_trigger_ddl_commands());
    END IF;
    IF TG_TAG = 'ALTER TABLE' AND to_regclass('like_stats_catalog.definition') = ANY (objects) THEN
        -- pg_restore --disable-triggers turns them off, and then on again in the wrong mode.
        PERFORM like_stats_catalog.enable_triggers();
    ELSIF current_setting('transaction_isolation') = 'serializable' THEN
        -- Any read of our tables could make this transaction conflict with an unrelated one.
        RETURN;
    ELSIF TG_TAG IN ('ALTER SCHEMA', 'ALTER EXTENSION', 'ALTER TYPE')
        OR EXISTS (SELECT FROM like_stats_catalog.binding WHERE relid = ANY (objects) OR used_objects && objects)
        OR EXISTS (SELECT FROM like_stats_catalog.summary WHERE leaf = ANY (objects))
        OR EXISTS (SELECT FROM pg_class WHERE oid = ANY (objects) AND relhassubclass)
    THEN
        PERFORM like_stats_catalog.synchronize();
    END IF;
    -- A timeout that came just as its lock was granted is raised before this statement, and so is caught.
    RETURN;
EXCEPTION
    -- Under REPEATABLE READ, a catalog row that both we and another transaction have changed is seen twice.
    WHEN lock_not_available OR serialization_failure OR cardinality_violation THEN
        RAISE DEBUG 'pg_like_stats will follow this command later: %', SQLERRM;
    WHEN OTHERS THEN
        RAISE WARNING 'pg_like_stats could not follow this command: %', SQLERRM
        USING DETAIL = 'The command itself is not affected.', HINT = 'Run refresh_like_stats().';
END $$;
COMMENT ON FUNCTION like_stats_catalog.follow_ddl IS 'synchronizes after a command on something that a summary uses, unless that means waiting';

-- After pg_upgrade only the text of an expression still holds, and a rename would make that wrong.
CREATE OR REPLACE FUNCTION like_stats_catalog.before_alter() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = '1ms' AS $$
BEGIN
    IF current_setting('transaction_isolation') = 'serializable' THEN
        RETURN;
    ELSIF EXISTS (SELECT FROM like_stats_catalog.binding WHERE is_expression AND origin <> (pg_control_system()).system_identifier) THEN
        PERFORM like_stats_catalog.synchronize();
    END IF;
    -- As in follow_ddl, this catches a late timeout.
    RETURN;
EXCEPTION WHEN OTHERS THEN
    RAISE DEBUG 'pg_like_stats will look its expressions up later: %', SQLERRM;
END $$;
COMMENT ON FUNCTION like_stats_catalog.before_alter IS 'looks up what expressions use in this cluster, before it can be renamed';

CREATE OR REPLACE FUNCTION like_stats_catalog.pause() RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    INSERT INTO like_stats_catalog.paused SELECT pg_current_xact_id() WHERE like_stats_catalog.detach() > 0
$$;
COMMENT ON FUNCTION like_stats_catalog.pause IS 'detaches the estimators until the end of a DROP EXTENSION';

-- An event trigger is not told what a command is about to drop. So this detaches before any DROP
-- EXTENSION that mentions this one and comes from a role that could drop it. It runs as that role,
-- which a SECURITY DEFINER function cannot find out.
CREATE OR REPLACE FUNCTION like_stats_catalog.before_extension() RETURNS event_trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    callers text;
BEGIN
    GET DIAGNOSTICS callers = PG_CONTEXT;
    IF strpos(lower(concat(current_query(), callers) COLLATE "C"), 'pg_like_stats') > 0
        AND pg_has_role((SELECT extowner FROM pg_extension WHERE extname = 'pg_like_stats'), 'USAGE')
    THEN
        PERFORM like_stats_catalog.pause();
    END IF;
    -- Once it has planned a query, Citus sees that it is being dropped only if it has also looked at this table.
    IF has_table_privilege(to_regclass('pg_catalog.pg_dist_partition'), 'SELECT') THEN
        PERFORM FROM pg_dist_partition WHERE false;
    END IF;
EXCEPTION WHEN OTHERS THEN
    RAISE WARNING 'pg_like_stats could not detach its estimators: %', SQLERRM
        USING DETAIL = 'The extension cannot be dropped while the operators use them.',
              HINT = 'Run detach_like_stats() before dropping the extension.';
END $$;
COMMENT ON FUNCTION like_stats_catalog.before_extension IS 'lets DROP EXTENSION work';

CREATE OR REPLACE FUNCTION like_stats_catalog.after_extension() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_TAG = 'DROP EXTENSION' THEN
        IF EXISTS (SELECT FROM like_stats_catalog.paused) THEN
            DELETE FROM like_stats_catalog.paused;
            PERFORM like_stats_catalog.attach(false);
        END IF;
    ELSIF EXISTS (SELECT FROM like_stats_catalog.operator HAVING bool_or(holder = 'ours') AND bool_or(is_citext AND holder = 'stock')) THEN
        PERFORM like_stats_catalog.attach(true);
    END IF;
EXCEPTION WHEN OTHERS THEN
    RAISE WARNING 'pg_like_stats could not update the operators: %', SQLERRM
        USING DETAIL = 'Some patterns may get stock estimates.', HINT = 'Run attach_like_stats().';
END $$;
COMMENT ON FUNCTION like_stats_catalog.after_extension IS 'attaches again if another extension was dropped, and to citext when that is created';

CREATE EVENT TRIGGER like_stats_follow_drop ON sql_drop EXECUTE FUNCTION like_stats_catalog.follow_ddl();
CREATE EVENT TRIGGER like_stats_follow_alter ON ddl_command_end
    WHEN TAG IN ('ALTER TABLE', 'ALTER FOREIGN TABLE', 'ALTER MATERIALIZED VIEW', 'ALTER VIEW', 'ALTER INDEX', 'ALTER SCHEMA',
                 'ALTER EXTENSION', 'ALTER FUNCTION', 'ALTER ROUTINE', 'ALTER OPERATOR', 'ALTER TYPE', 'ALTER DOMAIN', 'ALTER COLLATION')
    EXECUTE FUNCTION like_stats_catalog.follow_ddl();
CREATE EVENT TRIGGER like_stats_before_alter ON ddl_command_start
    WHEN TAG IN ('ALTER TABLE', 'ALTER FOREIGN TABLE', 'ALTER MATERIALIZED VIEW', 'ALTER SCHEMA', 'ALTER EXTENSION',
                 'ALTER FUNCTION', 'ALTER ROUTINE', 'ALTER OPERATOR', 'ALTER TYPE', 'ALTER DOMAIN', 'ALTER COLLATION')
    EXECUTE FUNCTION like_stats_catalog.before_alter();
CREATE EVENT TRIGGER like_stats_before_extension ON ddl_command_start WHEN TAG IN ('DROP EXTENSION')
    EXECUTE FUNCTION like_stats_catalog.before_extension();
CREATE EVENT TRIGGER like_stats_after_extension ON ddl_command_end WHEN TAG IN ('CREATE EXTENSION', 'DROP EXTENSION')
    EXECUTE FUNCTION like_stats_catalog.after_extension();
ALTER EVENT TRIGGER like_stats_follow_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER like_stats_follow_alter ENABLE ALWAYS;
ALTER EVENT TRIGGER like_stats_before_alter ENABLE ALWAYS;
ALTER EVENT TRIGGER like_stats_before_extension ENABLE ALWAYS;
ALTER EVENT TRIGGER like_stats_after_extension ENABLE ALWAYS;
