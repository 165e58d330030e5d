-- The conditions that common tools send, and slow plans of kinds that their users have met.
\set ECHO none
\i sql/common/setup.sql
\set ECHO all

CREATE EXTENSION unaccent;
CREATE TABLE item AS SELECT id, title::varchar(100) AS c FROM book;
ANALYZE item;
SELECT count(build_like_stats('item', col)) FROM unnest('{c,unaccent(c::text)}'::text[]) col;

-- Django
SELECT * FROM judge('item', 1.5, $$c::text LIKE '%glacier%'$$, $$UPPER(c::text) LIKE UPPER('%type systems%')$$);
-- jOOQ and QueryDSL
SELECT * FROM judge('item', 1.5, $$lower(c) LIKE ('%' || replace(replace('100% type', '%', '!%'), '_', '!_') || '%') ESCAPE '!'$$);
-- Rails and Ransack
SELECT * FROM judge('item', 1.5, $$c ILIKE '%Node\.JS%'$$);
-- EF Core
SELECT * FROM judge('item', 1.5, $$c LIKE '%back\slash%' ESCAPE ''$$, $$c LIKE ANY (ARRAY['Beyond%', 'Against%'])$$,
    $$c ILIKE ALL (ARRAY['%RIVER%', '%deltas%'])$$, $$c NOT ILIKE '%A%' OR c IS NULL$$, $$c ~ '(?p)^Revisiting.*Mars'$$);
-- GitLab
SELECT * FROM judge('item', 1.5, $$c ILIKE '%neural%' AND c ILIKE '%network%' AND c ILIKE '%robust%'$$);
-- Odoo
SELECT * FROM judge('item', 1.5, $$unaccent(c::text) ILIKE unaccent('%naïve%zurich%')$$);

-- Spring Data, SQLAlchemy and Prisma send parameters.
PREPARE spring (text) AS SELECT FROM item WHERE UPPER(c) LIKE UPPER($1) ESCAPE '\';
PREPARE sqlalchemy (text) AS SELECT FROM item WHERE c ILIKE '%' || $1 || '%' ESCAPE '/';
PREPARE prisma (text) AS SELECT FROM item WHERE c ILIKE $1;
CREATE FUNCTION returned(statement text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    document jsonb;
BEGIN
    EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON) ' || statement INTO document;
    RETURN (document->0->'Plan'->'Actual Rows')::numeric;
END $$;
SET plan_cache_mode = force_custom_plan;
SELECT s AS statement, returned(s), q_error((plan(s)->'Plan Rows')::numeric, returned(s)) <= 1.5 AS is_close FROM unnest(ARRAY[
    $$EXECUTE spring('%naïve hash%')$$, $$EXECUTE sqlalchemy('100/% graph')$$,
    $$EXECUTE prisma('a fast hash tables in practice 1968')$$, $$EXECUTE prisma('a semi_formal query%')$$]) s;

-- An absent term under ORDER BY and LIMIT: expecting a few matches, the planner would walk the index.
CREATE TABLE partner AS
SELECT id, title AS name, reverse(title) AS reference FROM book ORDER BY md5(id::text);
CREATE INDEX ON partner (id);
ANALYZE partner;
SELECT count(build_like_stats('partner', col)) FROM unnest('{unaccent(name),unaccent(reference)}'::text[]) col;
\set absent 'unaccent(name) ILIKE unaccent(''%Peña%'') OR unaccent(reference) ILIKE unaccent(''%Peña%'')'
SELECT matches, verdict FROM judge('partner', 2, :'absent');
SELECT nodes(stock_plan(q)) AS stock, nodes(plan(q)) AS ours FROM format('SELECT * FROM partner WHERE %s ORDER BY id LIMIT 1', :'absent') q;

-- A prefix with a stray underscore, and then a self-join: expecting one row, it would nest loops.
CREATE TABLE path AS
SELECT id, id % 1000 AS owner, CASE WHEN id % 125 = 7 THEN 'home/mail_archive/' ELSE 'home/' || left(md5(id::text), 3) || '/' END || id AS name
FROM generate_series(1, 25000) id;
ALTER TABLE path ALTER name SET STATISTICS 10;
ANALYZE path;
SELECT build_like_stats('path', 'name') IS NOT NULL AS built;
SELECT * FROM judge('path', 1.3, $$name LIKE 'home/mail_archive/%'$$);
SELECT nodes(stock_plan(q)) AS stock, nodes(plan(q)) AS ours
FROM (VALUES ($$SELECT * FROM path a JOIN path b USING (owner) WHERE a.name LIKE 'home/mail_archive/%' AND b.name LIKE 'home/mail_archive/%'$$)) v (q);

-- Negated operators on a column that is mostly NULL.
CREATE TABLE sparse AS SELECT CASE WHEN id % 50 = 1 THEN title END AS c FROM book;
ANALYZE sparse;
SELECT build_like_stats('sparse', 'c') IS NOT NULL AS built;
SELECT * FROM judge('sparse', 1.1, $$c NOT LIKE '%query%'$$, $$c NOT ILIKE '%QUERY%'$$, $$c !~ 'query'$$, $$c !~* 'QUERY'$$,
    $$NOT (c ^@ 'A ')$$, $$c NOT LIKE '%query%' OR c IS NULL$$, $$c LIKE '%query%' AND c IS NOT NULL$$);

-- Prefixes of a citext, which differ greatly in how common they are.
CREATE EXTENSION citext;
CREATE TABLE account AS SELECT title::citext AS login FROM book;
ANALYZE account;
SELECT build_like_stats('account', 'login') IS NOT NULL AS built;
SELECT * FROM judge('account', 1.5, $$login LIKE 'a%'$$, $$login LIKE 'r%'$$, $$login LIKE 'x%'$$);

-- Korean terms of one or two syllables, newest first: the right plan depends on the term.
CREATE TABLE post AS
SELECT id, pick('k' || id, '오늘,내일,주말') || ' ' || CASE WHEN id % 2000 = 0 THEN '펭귄' ELSE pick('m' || id, '바다,산책,커피,책') END
           || ' ' || chr(44032 + (draw('n' || id) * 500)::integer) AS body
FROM generate_series(1, 6000) id;
CREATE INDEX ON post (id);
ANALYZE post;
SELECT build_like_stats('post', 'body') IS NOT NULL AS built;
SELECT * FROM judge('post', 1.5, $$body ILIKE '%책%'$$, $$body ILIKE '%커피%'$$, $$body ILIKE '%펭귄%'$$, $$body ILIKE '%귄%'$$);
SELECT term, nodes(plan(format($$SELECT * FROM post WHERE body ILIKE '%%%s%%' ORDER BY id DESC LIMIT 26$$, term))) FROM unnest('{커피,펭귄}'::text[]) term;

-- Thousands of prefixes. The estimators see only some of them, so the work does not grow with the list.
SELECT format('name LIKE ANY (%L)', array_agg('home/' || lpad(to_hex(n), 3, '0') || '/%')) AS prefixes FROM generate_series(0, 1999) n \gset
SELECT count(*) AS matches, q_error(planned('path', :'prefixes'), count(*)) <= 1.5 AS is_close
FROM path WHERE split_part(name, '/', 2) < '7d0' COLLATE "C";

-- A regex is estimated from a bounded number of the rows that hold its literals.
SELECT * FROM judge('item', 2, $$c ~ 'glaciers.*Mars 19\d+'$$, $$c ~ '(\w+ ){5}19\d\d'$$);
