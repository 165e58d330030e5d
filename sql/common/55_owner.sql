-- The extension's objects call each other, and so need one owner, which is a superuser. The update may
-- be run by another superuser than the one that installed it.
DO $$
DECLARE
    owner constant text := (SELECT quote_ident(CASE WHEN rolsuper THEN rolname ELSE current_user END)
                            FROM pg_class JOIN pg_roles r ON r.oid = relowner WHERE pg_class.oid = 'like_stats_catalog.summary'::regclass);
    member record;
BEGIN
    FOR member IN
        SELECT o.type, o.identity FROM pg_depend JOIN pg_extension e ON (refclassid, refobjid) = (e.tableoid, e.oid),
                                       pg_identify_object(classid, objid, 0) o
        WHERE extname = 'pg_like_stats' AND deptype = 'e' AND o.type IN ('schema', 'table', 'view', 'function', 'event trigger')
    LOOP
        EXECUTE format('ALTER %s %s OWNER TO %s', member.type, member.identity, owner);
    END LOOP;
END $$;
