-- This is not in the common files, because an update leaves these privileges as the administrator has them.
DO $$
BEGIN
    EXECUTE format('GRANT SELECT ON %1$s.like_profiles, %1$s.like_stats_activity TO PUBLIC',
                   (SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'pg_like_stats'));
END $$;
