-- The shapes of the Join Order Benchmark on generated data. The extension must leave results as
-- they are, estimate the scans and joins closely, and find the plans that stock's estimates miss.
CREATE EXTENSION pg_like_stats;
\set ECHO none
\set scale 1
\i sql/job/schema.sql
\i sql/job/data.sql
\i sql/job/famous.sql
\i sql/job/indexes.sql
\i sql/job/queries.sql
\set ECHO all

-- The same estimates should always give the same plan.
SET geqo = off;
SET max_parallel_workers_per_gather = 0;
SET jit = off;

CREATE FUNCTION plan_nodes(options text, query text) RETURNS SETOF jsonb LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE format('EXPLAIN (FORMAT JSON, %s) %s', options, query) INTO plan;
    RETURN QUERY SELECT jsonb_path_query(plan, 'strict $.** ? (exists (@."Node Type"))');
END $$;

CREATE FUNCTION result(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    answer text;
BEGIN
    EXECUTE format('SELECT q::text FROM (%s) q', query) INTO STRICT answer;
    RETURN answer;
END $$;

-- The pages that a query touches, cached or not. The top node counts those of all below it.
CREATE FUNCTION buffers(query text) RETURNS bigint
RETURN (SELECT max((node->'Shared Hit Blocks')::bigint + (node->'Shared Read Blocks')::bigint)
        FROM plan_nodes('ANALYZE, BUFFERS, TIMING off', query) node);

CREATE VIEW queries AS
SELECT viewname AS name, rtrim(definition, ';') AS query FROM pg_views WHERE schemaname = 'query';

-- Without nested loops and indexes, a table's conditions all show in its scan's filter.
BEGIN;
SET LOCAL enable_nestloop = off;
SET LOCAL enable_indexscan = off;
SET LOCAL enable_bitmapscan = off;
SET LOCAL geqo = on;
CREATE TEMP TABLE filters AS
SELECT DISTINCT node->>'Relation Name' AS relation, node->>'Alias' AS alias,
       node->>'Filter' AS filter
FROM queries, plan_nodes('VERBOSE', query) node
WHERE node->>'Node Type' = 'Seq Scan' AND node->>'Filter' LIKE '%~~%';
COMMIT;

CREATE TEMP TABLE searched AS
SELECT DISTINCT filters.*, found[1] AS col
FROM filters, regexp_matches(filter, '\m' || alias || '\.(\w+)', 'g') found;

-- How two columns go together is beyond a column's summary, so those filters are left out.
CREATE TEMP TABLE scans AS
SELECT relation, filter, scan, trim(result(replace(scan, '*', 'count(*)')), '()')::int AS truth
FROM searched, format('SELECT * FROM %I %I WHERE %s', relation, alias, filter) scan
GROUP BY relation, filter, scan
HAVING count(*) = 1;

CREATE VIEW q_errors AS
SELECT relation, filter, filter NOT LIKE '%~~%~~%' AND filter !~ $$'%?[^%']+%[^']$$ AS one_literal,
       greatest(expected / greatest(truth, 1), greatest(truth, 1) / expected) AS q
FROM scans, plan_nodes('COSTS', scan) node, CAST(node->'Plan Rows' AS numeric) expected;

CREATE TEMP TABLE stock AS SELECT name, result(query) FROM queries;
SELECT name, result FROM stock ORDER BY name;

CREATE TEMP TABLE stock_buffers AS SELECT name, buffers(query) AS stock FROM queries;

SELECT count(*) AS scans, count(*) FILTER (WHERE one_literal) AS with_one_literal,
       max(q) > 10 AS stock_is_far_off
FROM q_errors;

CREATE FUNCTION summarise(method text) RETURNS bigint
RETURN (SELECT count(build_like_stats(relation::regclass, col, method => method))
        FROM (SELECT DISTINCT relation, col FROM searched) columns);

-- LEARNT keeps a single literal within its bound.
SELECT summarise('learnt');
SELECT relation, filter, q FROM q_errors WHERE one_literal AND q > 1.5;

-- With no arguments, one literal is counted exactly, and the rest is within a factor of 2.
SELECT summarise('auto');
SELECT relation, filter, q FROM q_errors WHERE q > CASE WHEN one_literal THEN 1.01 ELSE 2 END;

-- The other tables of the joins get profiles too.
SELECT count(build_like_profile(oid)) AS profiles
FROM pg_class
WHERE relnamespace = 'public'::regnamespace AND relkind = 'r'
  AND oid NOT IN (SELECT relation FROM like_profiles);

-- Each query counts the rows of its join, which is the node below the top one.
CREATE FUNCTION join_error(query text, answer text) RETURNS numeric
RETURN (SELECT greatest(expected / truth, truth / expected)
        FROM plan_nodes('COSTS', query) node, CAST(node->'Plans'->0->'Plan Rows' AS numeric) expected,
             CAST(substring(answer FROM '\d+') AS numeric) truth
        LIMIT 1);
CREATE TEMP VIEW join_errors AS
SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY q) AS median, exp(avg(ln(q))) AS mean
FROM queries JOIN stock USING (name), join_error(query, result) q;

SET like_stats.joins = off;
CREATE TEMP TABLE scans_alone AS TABLE join_errors;
RESET like_stats.joins;
SELECT alone.median > 10 AS far_off_by_scans_alone, followed.median < 8 AS close_with_joins,
       followed.mean * 3 < alone.mean AS three_times_closer
FROM scans_alone alone, join_errors followed;

CREATE TEMP TABLE ours AS SELECT name, result(query) FROM queries;

-- No result changes.
SELECT name, stock.result, ours.result
FROM stock FULL JOIN ours USING (name)
WHERE stock.result IS DISTINCT FROM ours.result;

-- No query touches far more buffers than in stock. Several touch far fewer, because stock expects too
-- few rows from their scans and joins, and so probes indexes row by row.
CREATE TEMP VIEW buffer_ratios AS
SELECT name, buffers(query)::numeric / stock AS ratio FROM queries JOIN stock_buffers USING (name);
CREATE TEMP VIEW losses AS SELECT * FROM buffer_ratios WHERE ratio > 2;
TABLE losses;
SELECT count(*) >= 4 AS several_gain FROM buffer_ratios WHERE ratio < 2 / 3.0;

-- Under budgets that the tables are far over, a method of each paper decides some estimate.
CREATE TEMP VIEW sources AS SELECT DISTINCT source FROM queries, explain_like_stats(query);
SELECT count(build_like_stats(relation::regclass, col, max_size => '64kB'))
FROM (SELECT DISTINCT relation, col FROM searched) columns;
SELECT count(build_like_profile(relation, max_size => '100kB')) FROM like_profiles;
CREATE TEMP TABLE decided AS TABLE sources;
SELECT name FROM queries JOIN stock USING (name) WHERE result(query) IS DISTINCT FROM result;
TABLE losses;

-- The trees correct a sample in which few rows pass both a pattern and another test.
INSERT INTO decided
SELECT source FROM generate_series(1990, 2010) year, explain_like_stats(format($$
    SELECT FROM cast_info WHERE note LIKE '%%(story editor)%%' AND nr_order = %s - 1980$$, year));

-- With no index beside it, LEARNT answers for the short literals and CRT for the long ones.
SELECT count(build_like_stats(relation::regclass, col, method => 'learnt', max_length => 8))
FROM (SELECT DISTINCT relation, col FROM searched) columns;
INSERT INTO decided TABLE sources;
INSERT INTO decided SELECT source FROM explain_like_stats($$SELECT FROM name WHERE name LIKE '%Anderson, Anna%'$$);
SELECT method, EXISTS (SELECT FROM decided WHERE source LIKE method) AS decides
FROM unnest(ARRAY['learnt', 'crt', 'sscard %', 'profile trees', 'join sketch']) method;
SELECT name FROM queries JOIN stock USING (name) WHERE result(query) IS DISTINCT FROM result;
