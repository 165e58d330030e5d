CREATE OR REPLACE FUNCTION like_stats_catalog.serve_shard(message text) RETURNS text
-- Nothing would notice if this waited for the very transaction that has sent it.
LANGUAGE c STRICT SET lock_timeout = '10s' AS 'MODULE_PATHNAME', 'serve_shard_wrapper';
COMMENT ON FUNCTION like_stats_catalog.serve_shard IS 'does on one shard what Citus''s coordinator was asked to do for its table';
