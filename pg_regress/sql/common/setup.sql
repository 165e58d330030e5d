-- The extension, helpers that keep costs and release-dependent figures out of the expected files,
-- and a table of titles. A test includes this with its echo off.
CREATE EXTENSION pg_like_stats;
SET jit = off;
SET max_parallel_workers_per_gather = 0;
\set SHOW_CONTEXT never
\pset format unaligned
\pset fieldsep ' | '
\pset footer off
\pset null NULL

CREATE FUNCTION plan(query text) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    document jsonb;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO document;
    RETURN document->0->'Plan';
END $$;

CREATE FUNCTION stock_plan(query text) RETURNS jsonb
LANGUAGE sql SET like_stats.enabled = off AS 'SELECT plan(query)';

CREATE FUNCTION nodes(plan jsonb) RETURNS text
RETURN (SELECT string_agg(kind #>> '{}', ', ') FROM jsonb_path_query(plan, 'strict $.** ? (exists (@."Node Type"))."Node Type"') kind);

CREATE FUNCTION planned(relation text, condition text) RETURNS bigint
RETURN (plan(format('SELECT FROM %s WHERE %s', relation, condition))->'Plan Rows')::bigint;

CREATE FUNCTION is_stock(relation text, condition text) RETURNS boolean
RETURN plan(format('SELECT FROM %s WHERE %s', relation, condition))->'Plan Rows'
     = stock_plan(format('SELECT FROM %s WHERE %s', relation, condition))->'Plan Rows';

CREATE FUNCTION counted(relation text, condition text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    matches bigint;
BEGIN
    EXECUTE format('SELECT count(*) FROM %s WHERE %s', relation, condition) INTO matches;
    RETURN matches;
END $$;

-- The planner never expects less than one row.
CREATE FUNCTION q_error(estimate numeric, truth numeric) RETURNS numeric
RETURN greatest(greatest(estimate, 1) / greatest(truth, 1), greatest(truth, 1) / greatest(estimate, 1));

-- Whether the extension has a hand in an estimate. Stock may have the same one by being right, so this takes
-- its statistics away for a moment, and leaves it to guess.
CREATE FUNCTION is_ours(relation text, condition text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    differs boolean;
BEGIN
    DELETE FROM pg_statistic WHERE starelid IN (SELECT oid FROM pg_class WHERE relnamespace = 'public'::regnamespace);
    differs := NOT is_stock(relation, condition);
    RAISE 'roll back';
EXCEPTION WHEN raise_exception THEN
    RETURN differs;
END $$;

-- Each condition's true count, and "ok" if the extension has estimated it within a q-error of `bound`.
CREATE FUNCTION judge(relation text, bound numeric, VARIADIC conditions text[])
RETURNS TABLE (condition text, matches bigint, verdict text) LANGUAGE sql AS $$
    SELECT c, truth, CASE WHEN q_error(estimate, truth) > bound THEN 'estimated ' || estimate
                          WHEN is_ours(relation, c) THEN 'ok' ELSE 'ok, as in stock' END
    FROM unnest(conditions) c, counted(relation, c) truth, planned(relation, c) estimate
$$;

-- A number from 0 to under 1. Unlike random(), it is the same in every release.
CREATE FUNCTION draw(seed text) RETURNS numeric IMMUTABLE
RETURN ('x' || left(md5(seed), 7))::bit(28)::integer / 268435456.0;

-- Favours the first choices.
CREATE FUNCTION pick(seed text, choices text) RETURNS text IMMUTABLE
RETURN split_part(choices, ',', 1 + floor(draw(seed) * draw(seed) * cardinality(string_to_array(choices, ',')))::integer);

CREATE TABLE book AS
SELECT id, CASE WHEN id % 20 <> 0 THEN concat_ws(' ',
    pick('a' || id, 'A,The,On,Towards,Against,Beyond,Über,Revisiting'),
    pick('b' || id, 'fast,Robust,sparse,STABLE,lazy,naïve,100%,semi_formal,node.js,back\slash'),
    pick('c' || id, 'query plans,graph colouring,hash tables,Type Systems,neural network,river deltas,social network,neural crest,glaciers'),
    pick('d' || id, 'in practice,for beginners,at scale,in Zürich,under water,by hand,on Mars'),
    1900 + floor(draw('e' || id) * 125)) END AS title
FROM generate_series(1, 6000) id;
ANALYZE book;
