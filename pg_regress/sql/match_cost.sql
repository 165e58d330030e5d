-- like_stats.match_cost changes what a scan costs, and never the order in which it tests conditions.
\set ECHO none
\i sql/common/setup.sql
\set ECHO all

SET like_stats.match_cost = on;
SET like_stats.fast_match = off;
CREATE TABLE entry AS
SELECT id, CASE WHEN id % 3 = 0 THEN id::text ELSE repeat(title, 5) END AS c, title AS plain FROM book;
ANALYZE entry;
SELECT build_like_stats('entry', 'c') IS NOT NULL AS built;

CREATE FUNCTION uncharged_plan(query text) RETURNS jsonb
LANGUAGE sql SET like_stats.match_cost = off AS 'SELECT plan(query)';

SELECT c AS condition,
       sign((charged->'Total Cost')::numeric - (uncharged->'Total Cost')::numeric) AS cost_change,
       charged->'Plan Rows' = uncharged->'Plan Rows' AS same_rows,
       charged->'Filter' = stock->'Filter' AS same_order,
       uncharged->'Total Cost' = stock->'Total Cost' AS off_costs_as_stock
FROM unnest(ARRAY[
        $$c LIKE '%glacier%'$$, $$c ILIKE 'the%'$$, $$c LIKE 'The%'$$, $$plain ILIKE '%glacier%'$$,
        $$c ~ '^[0-9]+$' AND c::int > 5$$, $$c::int > 5 AND c ~ '^[0-9]+$'$$, $$c ILIKE '%a%' AND id > 5$$,
        $$id > 5 AND c ILIKE '%a%'$$, $$c ~ 'a' AND c LIKE 'The%' AND plain LIKE '%e%'$$,
        $$c ILIKE ANY ('{%a%,%b%}') AND length(plain) > 5$$]) c,
     format('SELECT FROM entry WHERE %s', c) q, plan(q) charged, uncharged_plan(q) uncharged, stock_plan(q) stock;

-- The cast would fail on a row that the pattern had not turned away first.
SELECT count(*) FROM entry WHERE c ~ '^[0-9]+$' AND c::int > 5;
SELECT count(*) FROM entry JOIN book USING (id) WHERE c ~ '^[0-9]+$' AND c::int > 5;
CREATE INDEX ON entry (id);
SELECT count(*) FROM entry WHERE id < 30 AND c ~ '^[0-9]+$' AND c::int > 5;
SELECT count(*) FROM book LEFT JOIN entry ON entry.id = book.id AND c ~ '^[0-9]+$' AND c::int > 5 WHERE book.id = 4;

CREATE TABLE parted (id integer, c text) PARTITION BY HASH (id);
CREATE TABLE parted_0 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE parted_1 PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO parted SELECT id, c FROM entry;
ANALYZE parted;
SELECT build_like_stats('parted', 'c') IS NOT NULL AS built;
SELECT count(*) FROM parted WHERE c ~ '^[0-9]+$' AND c::int > 5;
SET max_parallel_workers_per_gather = 1;
SET min_parallel_table_scan_size = 0;
SET parallel_setup_cost = 0;
SELECT nodes(plan($$SELECT count(*) FROM entry WHERE c ~ '^[0-9]+$' AND c::int > 5$$)) LIKE '%Gather%' AS is_parallel;
SELECT count(*) FROM entry WHERE c ~ '^[0-9]+$' AND c::int > 5;
