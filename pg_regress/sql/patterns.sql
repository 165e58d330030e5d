-- Case, wildcards and regular expressions, all from one summary.
\set ECHO none
\i sql/common/setup.sql
\set ECHO all

SELECT build_like_stats('book', 'title') IS NOT NULL AS built;

SELECT * FROM judge('book', 1.5,
    $$title ILIKE '%robust%'$$, $$title ILIKE 'über%'$$, $$title ILIKE '%ZÜRICH 19%'$$, $$title NOT ILIKE '%A%'$$,
    $$lower(title) LIKE '%stable type%'$$, $$upper(title) LIKE '%NAÏVE%'$$, $$lower(title) LIKE '%Robust%'$$,
    $$upper(title) LIKE '%fast%'$$, $$lower(title) NOT LIKE '%s%'$$, $$lower(title) ILIKE '%GLACIER%'$$);

-- An underscore is one character, however many bytes that has.
SELECT * FROM judge('book', 1.5,
    $$title LIKE '%Z_rich%'$$, $$title LIKE '%Z__rich%'$$, $$title LIKE '_ber%'$$, $$title LIKE '%semi\_formal%'$$,
    $$title LIKE '%200_'$$, $$title LIKE 'The%glaciers%'$$, $$title LIKE '%Robust%network%practice%'$$,
    $$title LIKE '%%%Mars%%'$$,
    $$title LIKE '%100#% %' ESCAPE '#'$$, $$title LIKE '%k\s%' ESCAPE ''$$, $$title LIKE '%iü_f%' ESCAPE 'ü'$$,
    $$title ^@ 'Against lazy'$$, $$title ^@ 'A 100%'$$, $$title ^@ '%'$$);
SELECT * FROM judge('book', 1, (SELECT format('title LIKE %L', mode() WITHIN GROUP (ORDER BY title COLLATE "C") COLLATE "default") FROM book));

-- Both words are common, but never in this order. A sample can show only that few rows match.
SELECT * FROM judge('book', 5, $$title LIKE '%water%lazy%'$$);

SELECT * FROM judge('book', 1.5,
    $$title ~ 'glacier'$$, $$title ~ '^Beyond'$$, $$title ~ '1999$'$$, $$title ~ 'node\.js'$$, $$title ~ '(neural|social) network'$$,
    $$title ~ '^On .*Mars'$$, $$title ~ 'Mars 20[01]\d'$$, $$title ~ 'colou?ring'$$, $$title ~* 'type SYSTEMS'$$,
    $$title !~ 'a'$$, $$title !~* 'S'$$, $$title ~ 'zeppelin|airship'$$,
    $$title SIMILAR TO '%(lazy|sparse) glaciers%'$$, $$title NOT SIMILAR TO '(A|The) %'$$);

-- What is doubtful, explosive or very long is left to stock.
SELECT left(pattern, 20) AS pattern, operator, source, is_stock('book', format('title %s %L', operator, pattern))
FROM (VALUES ('(a)\1', '~'), ('(?=gla)c', '~'), ('(?x) gla cier', '~'), ('%' || repeat('ab', 600) || '%', 'LIKE'),
             (repeat('(', 40) || 'a' || repeat(')', 40), '~')) cases (pattern, operator),
     like_estimate('book', 'title', pattern, operator);
SELECT * FROM judge('book', 10, $$title ~ '(a|b)(c|d)(e|f)(g|h)(i|j)(k|l)(m|n)(o|p)(q|r)(s|t)(u|v)(w|x)'$$, $$title ~ '(x+x+)+y'$$);

-- An invalid pattern fails where and as it does in stock.
CREATE FUNCTION failure(condition text, enabled boolean) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    PERFORM set_config('like_stats.enabled', enabled::text, true);
    PERFORM planned('book', condition);
    RETURN 'plans';
EXCEPTION WHEN OTHERS THEN
    RETURN SQLSTATE;
END $$;
SELECT c, failure(c, false) AS stock, failure(c, true) AS ours FROM unnest(ARRAY[
    $$title ~ '(glacier'$$, $$title ~ 'a{2,1}'$$, $$title ~ '[z-a]'$$, $$title ~ '*a'$$, $$title ~ 'a\'$$, $$title ~ '[[:nothing:]]'$$,
    $$title ~ 'a{256}'$$, $$title LIKE '%a\'$$, $$title LIKE NULL$$]) c;

-- citext ignores case with every operator. Here it is created after this extension.
CREATE EXTENSION citext;
CREATE TABLE loose AS SELECT title::citext FROM book;
ANALYZE loose;
SELECT build_like_stats('loose', 'title') IS NOT NULL AS built;
SELECT * FROM judge('loose', 1.5, $$title LIKE 'beyond%'$$, $$title NOT LIKE '%A%'$$, $$title ILIKE '%GLACIER%'$$,
    $$title ~ 'ROBUST hash'$$, $$title LIKE 'beyond%'::text$$, $$title::text LIKE 'beyond%'$$);

-- And here before it.
DROP EXTENSION pg_like_stats;
CREATE EXTENSION pg_like_stats;
SELECT build_like_stats('loose', 'title') IS NOT NULL AS built;
SELECT * FROM judge('loose', 1.5, $$title LIKE 'revisiting LAZY%'$$, $$title !~ 'A'$$);
