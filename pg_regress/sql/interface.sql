-- The SQL interface. A change to this file's output needs a new version and an upgrade script.
\set ECHO none
\i sql/common/setup.sql
\set ECHO all

SELECT extversion FROM pg_extension WHERE extname = 'pg_like_stats';
CREATE VIEW member AS
SELECT classid, objid, o.* FROM pg_depend, pg_identify_object(classid, objid, 0) o
WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'pg_like_stats');

SELECT proname AS function, pg_get_function_arguments(objid) AS arguments, pg_get_function_result(objid) AS result,
       has_function_privilege('public', objid, 'EXECUTE') AS for_anyone
FROM member JOIN pg_proc p ON (p.tableoid, p.oid) = (classid, objid) WHERE schema = 'public' ORDER BY proname;

SELECT attrelid::regclass AS relation, attname AS name, atttypid::regtype AS type
FROM pg_attribute WHERE attrelid IN ('like_stats'::regclass, 'like_profiles'::regclass, 'like_stats_activity'::regclass,
                                     'like_stats_refresh'::regclass)
ORDER BY attrelid::regclass::text, attnum;

SELECT type, name FROM member WHERE schema = 'public' AND type IN ('table', 'view', 'sequence') ORDER BY name;

LOAD 'pg_like_stats';
SELECT name, boot_val, unit, context, min_val, max_val FROM pg_settings WHERE name LIKE 'like\_stats.%' ORDER BY name COLLATE "C";

SELECT type, count(*) > 0 AS any_found, string_agg(identity, ', ') FILTER (WHERE description IS NULL) AS without_comment
FROM member LEFT JOIN pg_description ON (classoid, objoid, objsubid) = (classid, objid, 0)
WHERE type IN ('function', 'view', 'table') GROUP BY type ORDER BY type;

-- All that an ordinary role may call among the internals, and what of it runs with the owner's rights.
SELECT proname AS internal, prosecdef AS runs_as_owner FROM pg_proc
WHERE pronamespace = 'like_stats_catalog'::regnamespace AND has_function_privilege('public', oid, 'EXECUTE') ORDER BY proname;
SELECT count(*) > 0 AS any_found, bool_and('search_path=pg_catalog, pg_temp' = ANY (coalesce(proconfig, '{}'))) AS definers_fix_the_path
FROM pg_proc WHERE pronamespace = 'like_stats_catalog'::regnamespace AND prosecdef;
