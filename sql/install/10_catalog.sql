\echo Use "CREATE EXTENSION pg_like_stats" to load this file. \quit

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
    PRIMARY KEY (schema_name, table_name, col)
);
COMMENT ON TABLE like_stats_catalog.definition IS 'the summaries that were asked for; dumped by pg_dump';
SELECT pg_catalog.pg_extension_config_dump('like_stats_catalog.definition', $$WHERE schema_name !~ '^pg_temp_'$$);

-- The planner reads this table and the next by column number: add columns at the end.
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
    -- For an expression: its parse tree, and the catalog and OID of each object that it uses.
    tree text,
    used_classes oid[] NOT NULL DEFAULT '{}',
    used_objects oid[] NOT NULL DEFAULT '{}',
    -- The names of the columns and objects when col was last written.
    spelling text,
    -- The system identifier of the cluster in which the tree and those OIDs hold.
    origin bigint,
    failure text,
    failed_at timestamp with time zone,
    UNIQUE (schema_name, table_name, col) DEFERRABLE
);
COMMENT ON TABLE like_stats_catalog.binding IS 'the objects that each definition names in this database';

CREATE TABLE like_stats_catalog.summary (
    leaf oid,
    binding bigint,
    leaf_type oid NOT NULL,
    built_at timestamp with time zone NOT NULL,
    state bytea NOT NULL,
    main bytea NOT NULL,
    delta bytea,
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

CREATE FUNCTION like_stats_catalog.ignore_subscription() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF (SELECT starts_with(backend_type, 'logical replication') FROM pg_stat_get_activity(pg_backend_pid())) THEN
        RETURN NULL;
    END IF;
    RETURN CASE TG_OP WHEN 'DELETE' THEN OLD ELSE NEW END;
END $$;
COMMENT ON FUNCTION like_stats_catalog.ignore_subscription IS 'discards rows from a publisher, whose OIDs mean nothing here';

DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['definition', 'binding', 'summary', 'paused'] LOOP
        EXECUTE pg_catalog.format(
            'CREATE TRIGGER a_ignore_subscription BEFORE INSERT OR UPDATE OR DELETE ON like_stats_catalog.%1$I
                 FOR EACH ROW EXECUTE FUNCTION like_stats_catalog.ignore_subscription();
             ALTER TABLE like_stats_catalog.%1$I ENABLE REPLICA TRIGGER a_ignore_subscription', name);
    END LOOP;
END $$;
