-- A publication of all tables includes these, and its subscriber may be of another version. So a
-- column may be added, but never dropped or renamed.

CREATE SCHEMA like_stats_catalog;
COMMENT ON SCHEMA like_stats_catalog IS 'internals of pg_like_stats; not an interface';

-- Names only, so that a row means the same in the database that a dump is restored into.
CREATE TABLE like_stats_catalog.definition (
    schema_name name,
    table_name name,
    col text COLLATE "C",
    is_expression boolean NOT NULL,
    method text NOT NULL,
    error_bound double precision NOT NULL,
    max_length integer NOT NULL,
    epsilon integer,
    max_bytes bigint NOT NULL,
    -- Which kind of statistics. The library knows the kinds; nothing here depends on them.
    kind text COLLATE "C" NOT NULL DEFAULT 'summary',
    -- Whether col is an array of the names of columns, as text. An empty one stands for all of the table's.
    is_list boolean NOT NULL DEFAULT false,
    -- 'asked'; 'implied' by the table's other definitions, and gone with the last of them; or 'declined'.
    wish text NOT NULL DEFAULT 'asked',
    -- Whether max_bytes is a default, which grows with the table's partitions.
    may_grow boolean NOT NULL DEFAULT false,
    PRIMARY KEY (schema_name, table_name, col, kind)
);
COMMENT ON TABLE like_stats_catalog.definition IS 'the statistics that were asked for; dumped by pg_dump';

-- The planner reads this table and the next directly, through their indexes.
CREATE TABLE like_stats_catalog.binding (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    relid oid NOT NULL,
    col text COLLATE "C" NOT NULL,
    is_expression boolean NOT NULL,
    -- With the row type's OID beside it, a reused relid is not taken for the old table.
    reltype oid NOT NULL,
    schema_name name NOT NULL,
    table_name name NOT NULL,
    columns smallint[] NOT NULL DEFAULT '{}',
    -- Always NULL; only 0.1.0 fills it.
    tree text,
    -- For an expression: the catalog and OID of each object that it uses.
    used_classes oid[] NOT NULL DEFAULT '{}',
    used_objects oid[] NOT NULL DEFAULT '{}',
    -- For an expression: a format string that gives it, from the names of its columns and those objects.
    spelling text,
    -- The system identifier of the cluster in which those OIDs hold.
    origin bigint,
    failure text,
    failed_at timestamp with time zone,
    kind text COLLATE "C" NOT NULL DEFAULT 'summary',
    is_list boolean NOT NULL DEFAULT false,
    -- Whether its definition only records that nothing is to be built.
    is_declined boolean NOT NULL DEFAULT false,
    CONSTRAINT binding_definition_key UNIQUE (schema_name, table_name, col, kind) DEFERRABLE
);
COMMENT ON TABLE like_stats_catalog.binding IS 'the objects that each definition names in this database';
CREATE INDEX binding_relid_idx ON like_stats_catalog.binding (relid);

CREATE TABLE like_stats_catalog.summary (
    leaf oid,
    binding bigint,
    leaf_type oid NOT NULL,
    built_at timestamp with time zone NOT NULL,
    state bytea NOT NULL,
    main bytea NOT NULL,
    delta bytea,
    -- What the last refresh did: 'full', 'incremental' or 'verified'. 0.1.0 did not record that.
    action text,
    PRIMARY KEY (leaf, binding)
);
COMMENT ON TABLE like_stats_catalog.summary IS 'the built bytes for each definition and leaf table; as secret as the columns';
CREATE INDEX ON like_stats_catalog.summary (binding);
ALTER TABLE like_stats_catalog.summary
    ALTER main SET STORAGE EXTERNAL, ALTER main SET STATISTICS 0,
    ALTER delta SET STORAGE EXTERNAL, ALTER delta SET STATISTICS 0,
    ALTER state SET STATISTICS 0;

CREATE TABLE like_stats_catalog.paused (transaction xid8 PRIMARY KEY);
COMMENT ON TABLE like_stats_catalog.paused IS 'the transaction, if any, whose DROP EXTENSION has detached the estimators';

-- With no policy this shuts out members of pg_read_all_data and pg_write_all_data too.
ALTER TABLE like_stats_catalog.binding ENABLE ROW LEVEL SECURITY;
ALTER TABLE like_stats_catalog.summary ENABLE ROW LEVEL SECURITY;
ALTER TABLE like_stats_catalog.paused ENABLE ROW LEVEL SECURITY;

-- Start from nothing, whatever default privileges the installing role has set. An update leaves these
-- privileges as the administrator has them.
DO $$
DECLARE
    grantee text;
BEGIN
    FOR grantee IN
        SELECT 'PUBLIC'
        UNION SELECT a.grantee::regrole::text FROM pg_default_acl, aclexplode(defaclacl) a
        WHERE a.grantee NOT IN (0, defaclrole) AND pg_get_userbyid(a.grantee) <> CURRENT_USER
    LOOP
        EXECUTE format(
            'REVOKE ALL ON SCHEMA like_stats_catalog FROM %1$s;
             REVOKE ALL ON ALL TABLES IN SCHEMA like_stats_catalog FROM %1$s;
             REVOKE ALL ON ALL SEQUENCES IN SCHEMA like_stats_catalog FROM %1$s', grantee);
    END LOOP;
END $$;
GRANT USAGE ON SCHEMA like_stats_catalog TO PUBLIC;
GRANT SELECT, INSERT ON like_stats_catalog.definition TO PUBLIC;
