-- Building, using and dropping a summary, and taking the extension off again.
\set ECHO none
\i sql/common/setup.sql
\set ECHO all

SELECT is_stock('book', $$title LIKE '%glacier%'$$) AS before_any_build;
SELECT build_like_stats('book', 'title') LIKE 'book.title: 6000 rows in % kB; searches use it from now on' AS says_what_it_built;
SELECT relation, col, method, row_count, size_bytes > 0 AS has_size, built_at <= clock_timestamp() AS has_time, changed, status
FROM like_stats;

-- Counts are of rows and not of occurrences, and a NULL passes neither LIKE nor NOT LIKE.
SELECT * FROM judge('book', 1,
    $$title LIKE 'Beyond%'$$, $$title LIKE '%1999'$$, $$title LIKE '%glacier%'$$, $$title LIKE '%a%'$$,
    $$title LIKE '%zeppelin%'$$, $$title LIKE '%'$$, $$title LIKE ''$$, $$title NOT LIKE '%a%'$$,
    $$title NOT LIKE '%zeppelin%'$$, $$title NOT LIKE '%'$$, $$title LIKE '%100\%%'$$,
    $$title LIKE '%100!%%' ESCAPE '!'$$, $$title LIKE '%\\%'$$);
SELECT * FROM like_estimate('book', 'title', '%glacier%');
SELECT * FROM like_estimate('book', 'title', '%glacier%', 'not  like');

-- Other types of text. The padding of a char(n) takes part in LIKE, and a cast to text takes it off.
CREATE TABLE typed AS SELECT title::varchar(80) AS v, left(title, 8)::char(10) AS c, title AS plain FROM book;
ANALYZE typed;
SELECT count(build_like_stats('typed', col)) FROM unnest('{v,c}'::text[]) col;
SELECT * FROM judge('typed', 1, $$v LIKE '%glacier%'$$, $$v NOT LIKE 'The%'$$, $$c LIKE '%fast'$$, $$c LIKE '%fast  '$$,
    $$c NOT LIKE 'On%'$$);
SELECT * FROM judge('typed', 1.3, $$c::text LIKE '%fast'$$);

-- What has no summary, or is not a constant pattern, gets the stock estimate.
SELECT c, is_stock('typed', c) FROM unnest(ARRAY[
    $$plain LIKE '%glacier%'$$, $$plain NOT LIKE 'The%'$$, $$v LIKE plain$$, $$'x' LIKE v$$, $$reverse(v) LIKE '%a'$$,
    $$v LIKE '%glacier%'$$]) c;
SELECT source, low, high FROM like_estimate('book', 'id::text', '1%') UNION ALL
SELECT source, low, high FROM like_estimate('typed', 'plain', 'The%');

SELECT planned('book', $$title LIKE '%glacier%'$$) AS ours \gset
SET like_stats.enabled = off;
SELECT planned('book', $$title LIKE '%glacier%'$$) AS disabled \gset
SELECT DISTINCT status FROM like_stats;
SELECT source FROM like_estimate('book', 'title', '%glacier%');
RESET like_stats.enabled;

SELECT detach_like_stats() AS detached, detach_like_stats() AS again;
SELECT planned('book', $$title LIKE '%glacier%'$$) = :disabled AS same_as_disabled, :ours <> :disabled AS unlike_ours;
SELECT DISTINCT status FROM like_stats;
SELECT source FROM like_estimate('book', 'title', '%glacier%');
SELECT attach_like_stats() AS attached, attach_like_stats() AS again;
SELECT planned('book', $$title LIKE '%glacier%'$$) = :ours AS is_back;

-- A second build replaces the first.
SELECT build_like_stats('book', 'title', method => 'LEARNT') IS NOT NULL AS built;
SELECT relation, col, method FROM like_stats ORDER BY relation::text, col;
SELECT drop_like_stats('typed', 'v');
SELECT is_stock('typed', $$v LIKE '%glacier%'$$) AS v, is_stock('typed', $$c LIKE '%fast  '$$) AS c;
SELECT drop_like_stats('typed') AS dropped, drop_like_stats('typed') AS again;
SELECT relation, col FROM like_stats;

-- Columns with little in them, and one with much.
CREATE TABLE no_rows (c text);
CREATE TABLE only_nulls AS SELECT NULL::text AS c FROM generate_series(1, 100);
CREATE TABLE only_empty AS SELECT ''::text AS c FROM generate_series(1, 100);
CREATE TABLE huge AS SELECT repeat('0123456789', 1024 * 1024) || 'end' AS c UNION ALL SELECT 'row ' || generate_series(1, 99);
ANALYZE no_rows, only_nulls, only_empty, huge;
-- The notice's detail depends on whether the server refreshes in the background.
\set VERBOSITY terse
SELECT count(build_like_stats(t, 'c')) FROM unnest('{no_rows,only_nulls,only_empty}'::regclass[]) t;
\set VERBOSITY default
-- On a slow server, a long build reports its progress.
SET client_min_messages = warning;
SELECT count(build_like_stats('huge', 'c'));
RESET client_min_messages;
SELECT relation, row_count, status FROM like_stats WHERE col = 'c' ORDER BY relation::text;
SELECT * FROM judge('no_rows', 1, $$c LIKE '%'$$);
SELECT * FROM judge('only_nulls', 1, $$c LIKE '%'$$, $$c NOT LIKE 'a'$$);
SELECT * FROM judge('only_empty', 1, $$c LIKE ''$$, $$c LIKE '_%'$$, $$c NOT LIKE 'a%'$$);
SELECT * FROM judge('huge', 1.5, $$c LIKE '%789end'$$, $$c LIKE 'row 1%'$$);

DROP EXTENSION pg_like_stats;
SELECT planned('book', $$title LIKE '%glacier%'$$) = :disabled AS is_stock_again;
SELECT oprname, oprrest FROM pg_operator WHERE oprleft = 'text'::regtype AND oprname ~ '^!?~~?\*?$|\^@' ORDER BY oprname;
SELECT to_regnamespace('like_stats_catalog') AS schema_left;
