-- These go in the target schema, as those of the file before do.
SELECT set_config('search_path', format('%s, pg_temp', extnamespace::regnamespace), true)
FROM pg_extension WHERE extname = 'pg_like_stats';

CREATE OR REPLACE FUNCTION compare_like_stats(query text, params text[] DEFAULT NULL, runs integer DEFAULT 3)
RETURNS TABLE (stock_ms double precision, our_ms double precision, same_rows boolean, stock_plan text, our_plan text)
LANGUAGE c ROWS 1 AS 'MODULE_PATHNAME', 'compare_like_stats_wrapper';
COMMENT ON FUNCTION compare_like_stats(text, text[], integer) IS 'runs a query with and without the extension, and gives the times and plans';

CREATE OR REPLACE FUNCTION set_like_stats(setting text, value text, role regrole DEFAULT NULL, all_databases boolean DEFAULT false)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'set_like_stats_wrapper';
COMMENT ON FUNCTION set_like_stats(text, text, regrole, boolean) IS 'changes a setting for a database, a role or the server, in open connections too';

SET LOCAL search_path = pg_catalog, pg_temp;
