CREATE OR REPLACE FUNCTION like_stats_catalog.report_profiles()
RETURNS TABLE (relation oid, columns bytea[], row_count bigint, sampled_rows bigint, size_bytes bigint,
               built_at timestamp with time zone, changed double precision, status text)
LANGUAGE c AS 'MODULE_PATHNAME', 'report_profiles_wrapper';
COMMENT ON FUNCTION like_stats_catalog.report_profiles IS 'the rows of the view like_profiles, with the names of columns as bytes';

CREATE OR REPLACE FUNCTION like_stats_catalog.decoded(names bytea[]) RETURNS text[]
LANGUAGE sql STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
    SELECT ARRAY(SELECT convert_from(name, getdatabaseencoding()) FROM unnest(names) name)
$$;
COMMENT ON FUNCTION like_stats_catalog.decoded IS 'names as text, from their bytes';

-- These go in the target schema, which must be on the path for that. So nothing below may call a function or an
-- operator without its schema. Types are safe: pg_catalog comes first.
SELECT set_config('search_path', format('%s, pg_temp', extnamespace::regnamespace), true)
FROM pg_extension WHERE extname = 'pg_like_stats';

CREATE OR REPLACE FUNCTION build_like_profile(relation regclass, columns text[] DEFAULT NULL, max_size text DEFAULT NULL)
RETURNS text LANGUAGE c AS 'MODULE_PATHNAME', 'build_like_profile_wrapper';
COMMENT ON FUNCTION build_like_profile(regclass, text[], text) IS 'builds or replaces the profile of a table';

CREATE OR REPLACE FUNCTION drop_like_profile(relation regclass)
RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'drop_like_profile_wrapper';
COMMENT ON FUNCTION drop_like_profile(regclass) IS 'drops the profile of a table, which then keeps none until one is asked for';

CREATE OR REPLACE VIEW like_profiles AS
SELECT relation::pg_catalog.regclass, like_stats_catalog.decoded(columns) AS columns,
       row_count, sampled_rows, size_bytes, built_at, changed, status
FROM like_stats_catalog.report_profiles();
COMMENT ON VIEW like_profiles IS 'each profile, and whether the planner uses it';

CREATE OR REPLACE FUNCTION explain_like_stats(query text)
RETURNS TABLE (relation regclass, condition text, stock_rows bigint, our_rows bigint, source text, note text)
LANGUAGE c STRICT ROWS 5 AS 'MODULE_PATHNAME', 'explain_like_stats_wrapper';
COMMENT ON FUNCTION explain_like_stats(text) IS 'what the extension changes in the planning of a query, and why; it runs nothing';

SET LOCAL search_path = pg_catalog, pg_temp;
