-- A primary key on each table, an index on each foreign key that the benchmark indexes, and
-- PostgreSQL's own statistics.
SELECT format('ALTER TABLE %I ADD PRIMARY KEY (id)', tablename)
FROM pg_tables
WHERE schemaname = 'public'
ORDER BY tablename \gexec

SELECT format('CREATE INDEX ON %I (%I)', table_name, column_name)
FROM information_schema.columns
WHERE table_schema = 'public'
  AND column_name LIKE '%\_id'
  AND column_name NOT IN ('imdb_id', 'episode_of_id', 'subject_id', 'status_id')
ORDER BY table_name, column_name \gexec

VACUUM ANALYZE;
