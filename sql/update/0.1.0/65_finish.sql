SELECT like_stats_catalog.resolve(b) FROM like_stats_catalog.binding b WHERE is_expression;

-- A grant records the object's first privileges, which pg_dump compares with. So it must come after the object has
-- its final owner, or dumps would name the role that ran the update.
DO $$
BEGIN
    EXECUTE format('GRANT SELECT ON %1$s.like_profiles, %1$s.like_stats_activity TO PUBLIC',
                   (SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'pg_like_stats'));
END $$;
