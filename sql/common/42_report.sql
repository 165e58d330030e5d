CREATE OR REPLACE FUNCTION like_stats_catalog.report()
RETURNS TABLE (relation oid, col text, method text, row_count bigint, size_bytes bigint, built_at timestamp with time zone,
               guarantee text, changed double precision, status text)
LANGUAGE c AS 'MODULE_PATHNAME', 'report_wrapper';
COMMENT ON FUNCTION like_stats_catalog.report IS 'the rows of the view like_stats';
