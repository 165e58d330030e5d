-- Start from nothing, whatever default privileges the installing role has set.
DO $$
DECLARE
    grantee text;
BEGIN
    FOR grantee IN
        SELECT 'PUBLIC'
        UNION SELECT a.grantee::regrole::text FROM pg_default_acl, aclexplode(defaclacl) a
        WHERE a.grantee NOT IN (0, defaclrole, (SELECT nspowner FROM pg_namespace WHERE nspname = 'like_stats_catalog'))
    LOOP
        EXECUTE format('REVOKE ALL ON ALL FUNCTIONS IN SCHEMA like_stats_catalog FROM %1$s;
                        REVOKE ALL ON like_stats_catalog.operator FROM %1$s', grantee);
    END LOOP;
END $$;

GRANT EXECUTE ON FUNCTION like_stats_catalog.report, like_stats_catalog.bound_table, like_stats_catalog.dumped_definitions,
    like_stats_catalog.report_profiles, like_stats_catalog.report_activity, like_stats_catalog.decoded,
    like_stats_catalog.serve_shard TO PUBLIC;
-- check_like_stats runs these as the table's owner or as its caller.
GRANT EXECUTE ON FUNCTION like_stats_catalog.compare, like_stats_catalog.sample_values, like_stats_catalog.escape_for_like,
    like_stats_catalog.draw_condition, like_stats_catalog.count_matches, like_stats_catalog.q_error,
    like_stats_catalog.planned_rows TO PUBLIC;
