-- These go in the target schema, which must be on the path for that. So nothing in this file may call
-- a function or an operator, or name one without its arguments. Types are safe: pg_catalog comes first.
SELECT set_config('search_path', format('%s, pg_temp', extnamespace::regnamespace), true)
FROM pg_extension WHERE extname = 'pg_like_stats';

CREATE FUNCTION build_like_stats(
    relation regclass, col text, method text DEFAULT 'auto', error_bound double precision DEFAULT 1.5,
    max_length integer DEFAULT 32, epsilon integer DEFAULT NULL, max_size text DEFAULT NULL)
RETURNS text LANGUAGE c AS 'MODULE_PATHNAME', 'build_like_stats_wrapper';
COMMENT ON FUNCTION build_like_stats(regclass, text, text, double precision, integer, integer, text)
    IS 'builds or replaces the summary of a column or expression';

CREATE FUNCTION drop_like_stats(relation regclass, col text DEFAULT NULL)
RETURNS integer LANGUAGE c AS 'MODULE_PATHNAME', 'drop_like_stats_wrapper';
COMMENT ON FUNCTION drop_like_stats(regclass, text)
    IS 'drops one summary, or all of a table''s, and returns how many';

-- A RETURNS TABLE column may not share an argument's name, so the rows have a type of their own.
CREATE TYPE like_stats_refresh AS (relation regclass, col text, action text, detail text);
COMMENT ON TYPE like_stats_refresh IS 'what refresh_like_stats did to one summary';

CREATE FUNCTION refresh_like_stats(relation regclass DEFAULT NULL, force boolean DEFAULT false)
RETURNS SETOF like_stats_refresh LANGUAGE c AS 'MODULE_PATHNAME', 'refresh_like_stats_wrapper';
COMMENT ON FUNCTION refresh_like_stats(regclass, boolean)
    IS 'brings stale or missing summaries up to date';

CREATE FUNCTION like_estimate(relation regclass, col text, pattern text, operator text DEFAULT 'LIKE')
RETURNS TABLE (estimate bigint, low bigint, high bigint, source text)
LANGUAGE c STRICT ROWS 1 AS 'MODULE_PATHNAME', 'like_estimate_wrapper';
COMMENT ON FUNCTION like_estimate(regclass, text, text, text)
    IS 'the planner''s estimate for a pattern, the interval that holds the true count, and the estimator';

CREATE FUNCTION check_like_stats(relation regclass, col text)
RETURNS TABLE (kind text, patterns integer, stock_mean double precision, stock_max double precision,
               our_mean double precision, our_max double precision, counted double precision)
LANGUAGE c STRICT ROWS 9 AS 'MODULE_PATHNAME', 'check_like_stats_wrapper';
COMMENT ON FUNCTION check_like_stats(regclass, text)
    IS 'q-errors on patterns drawn from a column, with and without its summary';

CREATE VIEW like_stats AS
SELECT relation::pg_catalog.regclass, col, method, row_count, size_bytes, built_at, guarantee, changed, status
FROM like_stats_catalog.report();
COMMENT ON VIEW like_stats IS 'each summary, what it guarantees, and whether the planner uses it';

CREATE FUNCTION attach_like_stats() RETURNS integer
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    SELECT like_stats_catalog.synchronize();
    SELECT like_stats_catalog.attach(false);
$$;
COMMENT ON FUNCTION attach_like_stats() IS 'puts the estimators on the pattern operators, and returns on how many; run it after pg_upgrade';

CREATE FUNCTION detach_like_stats() RETURNS integer
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS 'SELECT like_stats_catalog.detach()';
COMMENT ON FUNCTION detach_like_stats() IS 'puts the stock estimators back, and returns on how many operators; works without the library';

GRANT SELECT ON like_stats TO PUBLIC;
REVOKE ALL ON FUNCTION attach_like_stats(), detach_like_stats() FROM PUBLIC;

SET LOCAL search_path = pg_catalog, pg_temp;
