-- Each method keeps its promise, and every budget is kept.
\set ECHO none
\i sql/common/setup.sql
\set ECHO all

-- Pieces of the titles in each position, and the same reversed, which mostly match nothing.
CREATE TABLE probe AS
SELECT pattern, (SELECT count(*) FROM book WHERE title LIKE pattern) AS truth
FROM (SELECT DISTINCT unnest(ARRAY[left(title, size) || '%', '%' || right(title, size), '%' || substr(title, 9, size) || '%',
                                   '%' || reverse(substr(title, 9, size)) || '%']) AS pattern
      FROM book, LATERAL (SELECT 2 + id % 11 AS size) s WHERE id <= 100 AND title !~ '[%_\\]') patterns;
SELECT count(*) AS patterns, count(*) FILTER (WHERE truth = 0) AS absent FROM probe;
CREATE VIEW outcome AS
SELECT max(q_error(estimate, truth)) AS worst, avg(q_error(estimate, truth)) AS mean,
       bool_and(coalesce(truth BETWEEN low AND high, false)) AS intervals_hold,
       string_agg(DISTINCT source, ', ') AS sources
FROM probe, like_estimate('book', 'title', pattern);

SELECT build_like_stats('book', 'title') IS NOT NULL AS auto;
SELECT worst = 1 AS is_exact, intervals_hold FROM outcome;
SELECT guarantee FROM like_stats;

SELECT build_like_stats('book', 'title', method => 'learnt') IS NOT NULL AS learnt;
SELECT worst <= 1.5 AS is_bounded, intervals_hold, sources FROM outcome;
SELECT split_part(guarantee, ';', 1) AS guarantee FROM like_stats;
SELECT * FROM judge('book', 1.5, $$title NOT LIKE '%a%'$$, $$title NOT LIKE '%e%'$$);
SELECT size_bytes AS usual_size FROM like_stats \gset

SELECT build_like_stats('book', 'title', method => 'learnt', error_bound => 1.1) IS NOT NULL AS tighter;
SELECT worst <= 1.1 AS is_bounded, intervals_hold FROM outcome;

-- Beyond max_length only the interval is promised.
SELECT build_like_stats('book', 'title', method => 'learnt', error_bound => 4, max_length => 4) IS NOT NULL AS looser;
SELECT intervals_hold, size_bytes < :usual_size AS is_smaller, split_part(guarantee, ';', 1) AS guarantee FROM outcome, like_stats;

SELECT build_like_stats('book', 'title', method => 'sscard', epsilon => 0) IS NOT NULL AS exact_sscard;
SELECT worst = 1 AS is_exact, intervals_hold, sources, guarantee FROM outcome, like_stats;

SELECT build_like_stats('book', 'title', method => 'sscard', epsilon => 32) IS NOT NULL AS splines;
SELECT intervals_hold, sources LIKE '%sscard spline%' AS by_spline, guarantee FROM outcome, like_stats;

CREATE FUNCTION within(budget text, method text, OUT fits boolean, OUT intervals_hold boolean, OUT status text)
LANGUAGE sql AS $$
    SELECT build_like_stats('book', 'title', method, max_size => budget);
    SELECT pg_size_bytes(budget) >= ALL (
               SELECT size_bytes UNION ALL
               SELECT length(state) + length(main) + coalesce(length(delta), 0) FROM like_stats_catalog.summary
               WHERE binding IN (SELECT id FROM like_stats_catalog.binding WHERE kind = 'summary')),
           -- It is NULL if no pattern has an interval.
           (SELECT bool_and(truth BETWEEN low AND high) FROM probe, like_estimate('book', 'title', pattern)),
           status
    FROM like_stats
$$;
SELECT budget, method, w.* FROM unnest('{2kB,8kB,32kB,128kB}'::text[]) WITH ORDINALITY b (budget, n),
    unnest('{auto,learnt,sscard}'::text[]) method, within(budget, method) w ORDER BY n, method;

-- A column that does not fit is still estimated well, and the view does not call it exact.
SELECT build_like_stats('book', 'title', max_size => '32kB') IS NOT NULL AS squeezed;
SELECT mean <= 1.6 AS is_close, intervals_hold, guarantee LIKE 'q-error at most 1.5%' AS says_bound FROM outcome, like_stats;

SELECT build_like_stats('book', 'title', max_size => '2047');
SET like_stats.max_size = '16kB';
SELECT build_like_stats('book', 'title') IS NOT NULL AS by_setting;
RESET like_stats.max_size;

-- A definition keeps the budget that it was given.
SELECT action FROM refresh_like_stats('book', force => true);
SELECT size_bytes BETWEEN 4096 AND 16384 AS fits FROM like_stats;
