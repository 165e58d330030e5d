\echo Use "CREATE EXTENSION pg_like_stats" or "ALTER EXTENSION pg_like_stats UPDATE" to run this file. \quit

-- The path starts with the target schema, in which other roles may have made operators and functions
-- that fit better than the built-in ones. The server puts the path back when the script ends.
SET LOCAL search_path = pg_catalog, pg_temp;

-- An update makes these again further on. Until then they must not run.
DROP EVENT TRIGGER IF EXISTS like_stats_follow_drop, like_stats_follow_alter, like_stats_before_alter,
                             like_stats_before_extension, like_stats_after_extension;
