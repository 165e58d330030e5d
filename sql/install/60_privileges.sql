-- Start from nothing, whatever default privileges the installing role has set.
DO $$
DECLARE
    grantee text;
BEGIN
    FOR grantee IN
        SELECT 'PUBLIC'
        UNION SELECT a.grantee::pg_catalog.regrole::text FROM pg_catalog.pg_default_acl, pg_catalog.aclexplode(defaclacl) a
        WHERE a.grantee <> 0 AND a.grantee <> defaclrole AND pg_catalog.pg_get_userbyid(a.grantee) <> CURRENT_USER
    LOOP
        EXECUTE pg_catalog.format(
            'REVOKE ALL ON SCHEMA like_stats_catalog FROM %1$s;
             REVOKE ALL ON ALL TABLES IN SCHEMA like_stats_catalog FROM %1$s;
             REVOKE ALL ON ALL SEQUENCES IN SCHEMA like_stats_catalog FROM %1$s;
             REVOKE ALL ON ALL FUNCTIONS IN SCHEMA like_stats_catalog FROM %1$s', grantee);
    END LOOP;
END $$;

GRANT USAGE ON SCHEMA like_stats_catalog TO PUBLIC;
GRANT SELECT, INSERT ON like_stats_catalog.definition TO PUBLIC;
GRANT SELECT ON like_stats TO PUBLIC;
GRANT EXECUTE ON FUNCTION like_stats_catalog.report, like_stats_catalog.planned_rows, like_stats_catalog.draw_condition,
    like_stats_catalog.compare, like_stats_catalog.bound_table TO PUBLIC;
REVOKE ALL ON FUNCTION attach_like_stats, detach_like_stats FROM PUBLIC;

SELECT like_stats_catalog.attach(false);
