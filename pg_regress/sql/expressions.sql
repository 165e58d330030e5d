-- Summaries of expressions.
\set ECHO none
\i sql/common/setup.sql
\set ECHO all

CREATE EXTENSION unaccent;
CREATE TABLE record AS
SELECT id, title, jsonb_build_object('title', title) AS doc,
       pick('f' || id, 'Ada,Bo,Cyril,Dana,Emil') AS first, pick('l' || id, 'Ito,Jones,Kaya,Lund,Moreau,Novak') AS last
FROM book;
ANALYZE record;
SELECT count(build_like_stats('record', e)) FROM unnest(ARRAY[
    'unaccent(title)', $$doc->>'title'$$, $$first || ' ' || last$$, 'id::text', $$coalesce(title, 'untitled')$$]) e;
SELECT col, status FROM like_stats ORDER BY col COLLATE "C";

SELECT * FROM judge('record', 1,
    $$unaccent(title) LIKE '%naive%'$$, $$unaccent(title) LIKE unaccent('%Zürich%')$$, $$doc->>'title' LIKE '%glacier%'$$,
    $$first || ' ' || last LIKE '%a K%'$$, $$id::text LIKE '%77%'$$, $$coalesce(title, 'untitled') LIKE 'unt%'$$);
SELECT * FROM judge('record', 1.5, $$unaccent(title) ILIKE 'UBER%'$$, $$lower(doc->>'title') LIKE '%type sys%'$$);
SELECT * FROM judge('generate_series(1, 1), record r', 1, $$r.first || ' ' || r.last LIKE 'Emil N%'$$);

-- A different expression is not taken for one that has a summary.
SELECT c, is_stock('record', c) FROM unnest(ARRAY[
    $$title LIKE '%naive%'$$, $$doc->>'author' LIKE '%glacier%'$$, $$last || ' ' || first LIKE '%a K%'$$]) c;

-- Another spelling names the same summary.
SELECT build_like_stats('record', $$ ( DOC ->> 'title' ) -- again$$) IS NOT NULL AS built;
SELECT count(*) AS summaries FROM like_stats;
SELECT low, high FROM like_estimate('record', $$record.doc ->> 'title'$$, '%glacier%');
SELECT drop_like_stats('record', 'CAST(id AS text)');

-- The planner inlines this function, and must still find its summary.
CREATE FUNCTION initials(a text, b text) RETURNS text IMMUTABLE RETURN left(a, 1) || left(b, 1);
SELECT build_like_stats('record', 'initials(first, last)') IS NOT NULL AS built;
SELECT * FROM judge('record', 1, $$initials(first, last) LIKE 'DL'$$);

SELECT build_like_stats('record', 'title || random()');
SELECT build_like_stats('record', $$unnest(string_to_array(title, ' '))$$);
SELECT build_like_stats('record', 'max(title)');
SELECT build_like_stats('record', 'lag(title) OVER ()');
SELECT build_like_stats('record', $$title || (SELECT 'x')$$);
SELECT build_like_stats('record', 'title || $1');
SELECT build_like_stats('record', $$'constant'::text$$);
SELECT build_like_stats('record', 'ctid::text');
SELECT build_like_stats('record', 'record::text');
SELECT build_like_stats('record', 'length(title)');
SELECT build_like_stats('record', 'first, last');
SELECT build_like_stats('record', '*');
SELECT build_like_stats('record', 'record.*');
SELECT build_like_stats('record', '(record).*');
SELECT build_like_stats('record', 'DEFAULT');
SELECT build_like_stats('record', 'grouping(title)::text');
SELECT build_like_stats('record', 'title AS t');
SELECT build_like_stats('record', 'title FROM book');
SELECT build_like_stats('record', 'title WHERE true');
SELECT build_like_stats('record', 'title; DROP TABLE book');
SELECT build_like_stats('record', 'title' || repeat(' || title', 300));

-- An error in the expression ends the build, and defines nothing.
SELECT build_like_stats('record', '(1 / (id - 3000))::text');
SELECT count(*) AS summaries, to_regclass('book') AS still_there FROM like_stats;
