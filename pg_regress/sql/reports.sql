-- The shapes of slow searches that people have reported in public, on generated tables. ANALYZE reads all of their
-- rows, so the plans do not vary.
\set ECHO none
\i sql/common/setup.sql
\set ECHO all
CREATE EXTENSION pg_trgm;
CREATE EXTENSION citext;

-- The scans of a query's plan, with their indexes.
CREATE FUNCTION scans(plan jsonb) RETURNS text
RETURN (SELECT string_agg(concat_ws(' of ', node->>'Node Type', node->>'Index Name'), ', ')
        FROM jsonb_path_query(plan, 'strict $.** ? (@."Node Type" like_regex "^(Seq|Index|Bitmap Index) ")') node);
-- The plan that gives a query's rows. Of a plan switch, it is the one that wins.
CREATE FUNCTION winner(query text) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    top jsonb;
BEGIN
    EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON) ' || query INTO top;
    top := top->0->'Plan';
    RETURN CASE top->>'Plan Used' WHEN 'first' THEN top->'Plans'->-2 WHEN 'second' THEN top->'Plans'->-1 ELSE top END;
END $$;
-- The most rows that any one node of the plan has handled, in all its loops.
CREATE FUNCTION rows_read(plan jsonb) RETURNS numeric
RETURN (SELECT round(max((node->'Actual Loops')::numeric * ((node->'Actual Rows')::numeric
                   + coalesce((node->'Rows Removed by Filter')::numeric, 0)
                   + coalesce((node->'Rows Removed by Join Filter')::numeric, 0))))
        FROM jsonb_path_query(plan, 'strict $.** ? (exists (@."Node Type"))') node);
CREATE FUNCTION tried(VARIADIC queries text[]) RETURNS TABLE (scans text, rows_read numeric)
LANGUAGE sql AS 'SELECT scans(plan), rows_read(plan) FROM unnest(queries) q, winner(q) plan';
CREATE FUNCTION word(number numeric) RETURNS text IMMUTABLE
RETURN translate(left(md5(floor(number)::text), 8), '0123456789', 'ghiklmnopr');
-- A word of so many, of which the first are by far the commonest.
CREATE FUNCTION word(seed text, choices integer) RETURNS text IMMUTABLE RETURN word(power(choices, draw(seed)));

-- OCA/l10n-spain 1894: a long term that no row has, in two expressions.
CREATE FUNCTION plain(text) RETURNS text STABLE LANGUAGE plpgsql AS $$BEGIN RETURN translate($1, 'é', 'e'); END$$;
CREATE TABLE partner AS
SELECT id, word('n' || id, 9000) AS name, word('r' || id, 9000) AS trade_name, hashint4(id) AS rank
FROM generate_series(1, 30000) id;
CREATE INDEX ON partner (rank);
ANALYZE partner;
SELECT count(build_like_stats('partner', c)) FROM unnest('{plain(name),plain(trade_name)}'::text[]) c;
SELECT * FROM tried($$SELECT id FROM partner
    WHERE plain(name) ILIKE plain('%société absente%') OR plain(trade_name) ILIKE plain('%société absente%')
    ORDER BY rank LIMIT 1$$);

-- pgsql-performance, 2007: a stray _ in a prefix, and then a self-join.
CREATE TABLE part AS
SELECT id, CASE WHEN id % 30 = 0 THEN 'ab_part_of_the_engine_' ELSE word('p' || id, 9000) END || id AS code, id / 90 AS kit
FROM generate_series(1, 30000) id;
ANALYZE part;
SELECT count(build_like_stats('part', 'code'));
SELECT nodes(plan($$SELECT FROM part a JOIN part b USING (kit)
    WHERE a.code LIKE 'ab_part_of_the%' AND b.code LIKE 'ab_part_of_the%'$$)) LIKE '%Nested Loop%' AS has_loop;

-- PostgreSQL bug 14676: a negation on a column that is mostly NULL.
CREATE TABLE ticket AS
SELECT id, hashint4(id) AS opened, CASE WHEN id % 100 = 0 THEN 'closed by ' || id END AS remark FROM generate_series(1, 30000) id;
CREATE INDEX ON ticket (opened);
ANALYZE ticket;
SELECT count(build_like_stats('ticket', 'remark'));
SELECT * FROM tried($$SELECT id FROM ticket WHERE remark NOT LIKE 'closed%' ORDER BY opened LIMIT 10$$);

-- DBA Stack Exchange 105244: prefixes of a citext, a common one and one that no row has.
CREATE TABLE account AS SELECT id, hashint4(id) AS seen, initcap(word('a' || id, 9000))::citext AS login FROM generate_series(1, 30000) id;
CREATE INDEX ON account (seen);
ANALYZE account;
SELECT count(build_like_stats('account', 'login'));
SELECT t.* FROM unnest('{a%,z%}'::text[]) p, tried(format('SELECT id FROM account WHERE login LIKE %L ORDER BY seen LIMIT 10', p)) t;

-- hackers-pub/hackerspub 384: terms of one or two characters, newest first. They have no trigram.
CREATE TABLE note AS
SELECT id, hashint4(id) AS published,
       concat_ws(' ', word('k' || id, 9000), CASE WHEN id % 5 = 0 THEN '오늘' END, CASE WHEN id % 9000 = 0 THEN '꿈' END) AS body
FROM generate_series(1, 30000) id;
CREATE INDEX ON note (published);
CREATE INDEX ON note USING gist (body gist_trgm_ops);
ANALYZE note;
SELECT count(build_like_stats('note', 'body'));
SELECT t.* FROM unnest('{%오늘%,%꿈%}'::text[]) p, tried(format('SELECT id FROM note WHERE body ILIKE %L ORDER BY published DESC LIMIT 26', p)) t;

-- sourcegraph 34946: the top 30 by stars beside a trigram index, for a common term, a middling one and a rare one.
CREATE TABLE repo AS
SELECT id, 'host.example/' || initcap(word('o' || id, 9000)) || '/' || word('w' || id, 9000) AS name,
       hashint4(id) AS stars, repeat('x', 200) AS pad
FROM generate_series(1, 30000) id;
ALTER TABLE repo ADD PRIMARY KEY (id);
CREATE INDEX ON repo (stars DESC NULLS LAST);
CREATE INDEX ON repo USING gin (lower(name) gin_trgm_ops);
ANALYZE repo;
SELECT count(build_like_stats('repo', 'name'));
SELECT t.* FROM unnest('{1,20,2000}'::int[]) rank,
    tried(format($$SELECT name FROM repo WHERE lower(name) LIKE '%%%s%%' ORDER BY stars DESC NULLS LAST LIMIT 30$$, word(rank))) t;

-- sourcegraph 6760: a regex that nothing can match, and for which the index gives every row.
SELECT * FROM tried($$SELECT id FROM repo WHERE lower(name) ~ '^host\.example/tools$@main' ORDER BY stars DESC NULLS LAST LIMIT 1$$);

-- paradedb 4172: a regex that takes much work to count.
SELECT * FROM tried($$SELECT id FROM repo WHERE name ~ '([a-h][a-p]){2,4}.*(e|l)[^a-c]+$' ORDER BY id LIMIT 5$$);

-- odoo 245939: thousands of prefixes.
SELECT * FROM tried(format('SELECT id FROM part WHERE code LIKE ANY (%L) AND id <= 300 LIMIT 5',
    ARRAY(SELECT word(rank) || '%' FROM generate_series(1, 3000) rank)));

-- postgrex 707: a prepared statement that has seen only a common term is given a rare one.
PREPARE search(text) AS SELECT id FROM repo WHERE lower(name) LIKE $1 ORDER BY stars DESC NULLS LAST LIMIT 30;
SELECT max(rows_read(winner(format('EXECUTE search(%L)', '%' || word(1) || '%' || left('', run))))) FROM generate_series(1, 10) run;
SELECT * FROM tried(format('EXECUTE search(%L)', '%' || word(2000) || '%'));

-- codecov-api 909: within one tenant, a term that is common among all tenants, and one that is rare.
CREATE TABLE branch AS
SELECT id % 60 AS repo, hashint4(id) AS updated,
       CASE WHEN draw('f' || id) < 0.25 THEN 'feature/' ELSE 'fix/' END || word('b' || id, 9000) AS name, repeat('x', 200) AS pad
FROM generate_series(1, 30000) id;
CREATE INDEX ON branch (repo);
CREATE INDEX ON branch USING gin (upper(name) gin_trgm_ops);
ANALYZE branch;
SELECT count(build_like_stats('branch', 'name'));
SELECT t.* FROM unnest(ARRAY['feature', word(2000)]) term,
    tried(format($$SELECT name FROM branch WHERE repo = 7 AND upper(name) LIKE upper('%%%s%%') ORDER BY updated DESC LIMIT 21$$, term)) t;

-- cnpj-data-pipeline 83: a state and a prefix of the name, in the order of names. The second prefix is the first of all.
CREATE TABLE firm AS
SELECT id, id % 4 AS state, (ARRAY['0', 'z', '', '', '', '', '', '', ''])[1 + id % 9] || md5(id::text) AS name, repeat('x', 100) AS pad
FROM generate_series(1, 30000) id;
CREATE INDEX ON firm (state, name, id);
ANALYZE firm;
SELECT count(build_like_stats('firm', 'name'));
CREATE INDEX ON firm USING gin (name gin_trgm_ops);
SELECT t.* FROM unnest('{Z1%,0%}'::text[]) p, tried(format('SELECT pad FROM firm WHERE state = 1 AND lower(name) LIKE lower(%L) ORDER BY name, id LIMIT 20', p)) t;

-- DBA Stack Exchange 113132: three columns, sorted by one of them, in whose order the matches are bunched.
CREATE TABLE member AS
SELECT id, CASE WHEN id % 40 = 0 THEN 'zora' ELSE word('g' || id, 900) END AS given,
       CASE WHEN id % 40 = 1 THEN 'smith' ELSE word('f' || id, 9000) END AS family, word('t' || id, 900) AS town
FROM generate_series(1, 30000) id;
CREATE INDEX ON member (given);
CREATE INDEX ON member USING gin (given gin_trgm_ops);
CREATE INDEX ON member USING gin (family gin_trgm_ops);
CREATE INDEX ON member USING gin (town gin_trgm_ops);
ANALYZE member;
SELECT count(build_like_stats('member', c)) FROM unnest('{given,family,town}'::text[]) c;
SELECT t.* FROM unnest('{%zora%,%smith%}'::text[]) p,
    tried(format('SELECT * FROM member WHERE given ILIKE %1$L OR family ILIKE %1$L OR town ILIKE %1$L ORDER BY given LIMIT 5', p)) t;

-- efcore.pg 3159: strpos, for a common term and one that no row has.
SELECT t.* FROM unnest(ARRAY[word(1), 'absent']) term,
    tried(format('SELECT id FROM repo WHERE strpos(name, %L) > 0 ORDER BY stars DESC NULLS LAST LIMIT 30', term)) t;

-- DBA Stack Exchange 238761 and 117403, mwdb-core 943, odoo 287180: no index can serve these, and the plan stays stock's.
SELECT scans(plan(q)), scans(plan(q)) = scans(stock_plan(q)) AS is_stock FROM unnest(ARRAY[
    $$SELECT id FROM member WHERE given ILIKE '%zora%' OR id IN (SELECT kit FROM part WHERE id < 900)$$,
    $$SELECT id FROM member WHERE given || ' ' || family ILIKE '%zora smith%'$$,
    $$SELECT id FROM member WHERE to_jsonb(member)::text LIKE '%zora%'$$,
    $$SELECT id FROM member WHERE 'zora smith' LIKE given || '%'$$]) q;
