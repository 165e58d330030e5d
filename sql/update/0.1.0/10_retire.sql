DROP FUNCTION like_stats_catalog.follow_extensions, like_stats_catalog.spelling,
    like_stats_catalog.parse_expression, like_stats_catalog.deparse_expression;

-- 0.1.0 looked up this view's operators in the target schema too. Replacing the view lets go of them.
DO $$
DECLARE
    planted text;
BEGIN
    FOR planted IN
        SELECT DISTINCT pg_describe_object(refclassid, refobjid, 0)
        FROM pg_depend JOIN pg_rewrite r ON (classid, objid) = (r.tableoid, r.oid)
        WHERE ev_class = 'like_stats_catalog.operator'::regclass AND refclassid IN ('pg_operator'::regclass, 'pg_proc'::regclass)
    LOOP
        RAISE WARNING 'pg_like_stats 0.1.0 has run % with a superuser''s rights', planted
            USING DETAIL = 'The extension no longer uses it.', HINT = 'Find out who made it, and what it does.';
    END LOOP;
END $$;

-- 0.1.0 kept a parse tree and a spelling of another kind for each expression, which is looked up anew
-- further on. Its stored errors may quote what only a past owner could read.
LOCK like_stats_catalog.definition, like_stats_catalog.binding;
UPDATE like_stats_catalog.binding SET (tree, spelling, failure) = (NULL, NULL, NULL), origin = CASE WHEN NOT is_expression THEN origin END;

ALTER TABLE like_stats_catalog.definition ADD kind text COLLATE "C" NOT NULL DEFAULT 'summary',
    ADD is_list boolean NOT NULL DEFAULT false, ADD wish text NOT NULL DEFAULT 'asked',
    ADD may_grow boolean NOT NULL DEFAULT false,
    DROP CONSTRAINT definition_pkey, ADD PRIMARY KEY (schema_name, table_name, col, kind);
COMMENT ON TABLE like_stats_catalog.definition IS 'the statistics that were asked for; dumped by pg_dump';
ALTER TABLE like_stats_catalog.binding ADD kind text COLLATE "C" NOT NULL DEFAULT 'summary',
    ADD is_list boolean NOT NULL DEFAULT false, ADD is_declined boolean NOT NULL DEFAULT false,
    DROP CONSTRAINT binding_schema_name_table_name_col_key,
    ADD CONSTRAINT binding_definition_key UNIQUE (schema_name, table_name, col, kind) DEFERRABLE;
CREATE INDEX binding_relid_idx ON like_stats_catalog.binding (relid);
ALTER TABLE like_stats_catalog.summary ADD action text;
