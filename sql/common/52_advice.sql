CREATE OR REPLACE FUNCTION like_stats_catalog.report_activity()
RETURNS TABLE (relation oid, kind text, col text, state text, is_due boolean, uses bigint, last_used timestamp with time zone,
               fallbacks bigint, fallback_reason text, counted_since timestamp with time zone,
               last_refresh timestamp with time zone, last_refresh_result text, last_refresh_error text)
LANGUAGE c AS 'MODULE_PATHNAME', 'report_activity_wrapper';
COMMENT ON FUNCTION like_stats_catalog.report_activity IS 'the rows of the view like_stats_activity';

-- These go in the target schema, which must be on the path for that. So nothing below may call a function or an
-- operator without its schema. Types are safe: pg_catalog comes first.
SELECT set_config('search_path', format('%s, pg_temp', extnamespace::regnamespace), true)
FROM pg_extension WHERE extname = 'pg_like_stats';

CREATE OR REPLACE VIEW like_stats_activity AS
SELECT relation::pg_catalog.regclass, kind, col, state, is_due, uses, last_used, fallbacks, fallback_reason, counted_since,
       last_refresh, last_refresh_result, last_refresh_error
FROM like_stats_catalog.report_activity();
COMMENT ON VIEW like_stats_activity IS 'how often each summary and profile is used, and how its last refresh ended';

CREATE OR REPLACE FUNCTION suggest_like_stats()
RETURNS TABLE (relation regclass, col text, reason text, statement text)
LANGUAGE c ROWS 20 AS 'MODULE_PATHNAME', 'suggest_like_stats_wrapper';
COMMENT ON FUNCTION suggest_like_stats() IS 'what would help the searches in this database, the most useful first';

SET LOCAL search_path = pg_catalog, pg_temp;
