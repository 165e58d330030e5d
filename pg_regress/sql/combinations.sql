-- Several patterns on one column, parameters, and long lists.
\set ECHO none
\i sql/common/setup.sql
\set ECHO all

SELECT build_like_stats('book', 'title') IS NOT NULL AS built;

-- Multiplying would be far off for these: the words come together, or exclude each other.
SELECT * FROM judge('book', 1.5,
    $$title LIKE '%neural%' AND title LIKE '%network%'$$,
    $$title LIKE '%river%' AND title LIKE '%delta%' AND title LIKE '%Mars%'$$,
    $$title LIKE '%glacier%' AND title LIKE '%hash%'$$,
    $$title LIKE '%river%' OR title LIKE '%delta%'$$,
    $$title LIKE '%neural%' AND title NOT LIKE '%network%'$$,
    $$NOT (title LIKE '%query%' OR title LIKE '%plans%')$$,
    $$(title LIKE '%river%' OR title LIKE '%glacier%') AND title ILIKE '%DELTA%'$$,
    $$title ~ 'graph' AND upper(title) LIKE '%COLOUR%'$$,
    $$title LIKE ANY ('{%river%,%delta%,%glacier%}')$$,
    $$title LIKE ALL ('{%hash%,%table%,The%}')$$,
    $$title NOT LIKE ALL ('{%query%,%plans%}')$$,
    $$title ILIKE ANY (ARRAY['%TYPE%', '%systems%'])$$,
    $$title LIKE '%river%' AND title LIKE '%river%'$$,
    $$title LIKE '%river%' AND title LIKE '%delta%' AND id <= 3000$$);
SELECT * FROM judge('book', 1, $$title LIKE ANY ('{}')$$, $$title LIKE ANY ('{%glacier%,NULL}')$$, $$title LIKE ALL ('{%a%,NULL}')$$);

-- Across columns, and across two uses of one table, each pattern keeps its own estimate.
CREATE TABLE pair AS SELECT title, pick('p' || id, 'Oslo,Lima,Pune,Kobe,Graz') || id AS place FROM book;
ANALYZE pair;
SELECT count(build_like_stats('pair', col)) FROM unnest('{title,place}'::text[]) col;
SELECT * FROM judge('pair', 1.1, $$title LIKE '%glacier%' OR place LIKE 'Graz%'$$, $$title LIKE '%query%' AND place LIKE 'Oslo%'$$);
SELECT * FROM judge('book a, book b', 1, $$a.title LIKE '%glacier%' AND b.title LIKE '%1999'$$);

-- A custom plan knows its parameter, and a generic one does not.
PREPARE search (text) AS SELECT FROM book WHERE title LIKE '%' || $1 || '%';
SET plan_cache_mode = force_custom_plan;
SELECT plan($$EXECUTE search('glacier')$$)->'Plan Rows' AS custom, counted('book', $$title LIKE '%glacier%'$$);
SET plan_cache_mode = force_generic_plan;
PREPARE stock_search (text) AS SELECT FROM book WHERE title LIKE '%' || $1 || '%';
SELECT plan($$EXECUTE search('glacier')$$)->'Plan Rows' = stock_plan($$EXECUTE stock_search('glacier')$$)->'Plan Rows' AS generic_is_stock;
RESET plan_cache_mode;
SET app.term = '%glacier%';
SELECT * FROM judge('book', 1, $$title LIKE current_setting('app.term')$$);
SELECT is_stock('book', $$title LIKE '%glacier%' || left(random()::text, 0)$$) AS volatile_is_stock;

-- A long list is estimated as a whole.
SELECT format('title LIKE ANY (%L)', array_agg('% ' || year)) AS years FROM generate_series(1900, 1999) year \gset
SELECT matches, verdict FROM judge('book', 1.5, :'years');
SELECT string_agg(format('title LIKE %L', '% ' || year), ' OR ') AS ored FROM generate_series(1900, 1999) year \gset
SELECT matches, verdict FROM judge('book', 1.5, :'ored');

-- Sampling is repeatable, in this connection and in another.
SELECT $$title LIKE '%a%e%s%' AND title ~ 'r.*[12]$'$$ AS sampled \gset
SELECT count(DISTINCT planned('book', :'sampled')) AS estimates, min(planned('book', :'sampled')) AS first FROM generate_series(1, 20) \gset
\connect
SELECT :estimates AS estimates, planned('book', :'sampled') = :first AS same_elsewhere;
