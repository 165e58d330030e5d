-- The SQL behind check_like_stats. It runs with its caller's rights.

CREATE OR REPLACE FUNCTION like_stats_catalog.planned_rows(relation regclass, condition text) RETURNS double precision
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp SET jit = off SET max_parallel_workers_per_gather = 0 AS $$
DECLARE
    plan json;
BEGIN
    EXECUTE format('EXPLAIN (FORMAT JSON) SELECT FROM %s WHERE %s', relation, condition) INTO plan;
    RETURN json_extract_path_text(plan, '0', 'Plan', 'Plan Rows');
END $$;
COMMENT ON FUNCTION like_stats_catalog.planned_rows IS 'the rows that the planner expects to meet a condition';

CREATE OR REPLACE FUNCTION like_stats_catalog.draw_condition(kind text, value text, other text) RETURNS text
LANGUAGE sql STRICT SET search_path = pg_catalog, pg_temp AS $$
    WITH spot AS (SELECT 3 + abs(hashtext(value) % 6) AS size, abs(hashtext(value || other) % greatest(length(value) - 5, 1)) + 1 AS at),
    piece AS (
        SELECT array_agg(replace(replace(replace(replace(raw, E'\\', E'\\\\'), '%', E'\\%'), '_', E'\\_'), '%', '%%') ORDER BY number) AS p
        FROM spot, unnest(ARRAY[substr(value, at, size), left(value, size), right(value, size), substr(value, at, 2),
                                substr(value, at + 3, 3), left(value, 3), right(value, 3), left(other, size)])
                   WITH ORDINALITY AS u (raw, number))
    -- The result is a format string, whose one argument is the column.
    SELECT CASE kind
        WHEN 'prefix' THEN '%1$s LIKE ' || quote_literal(p[2] || '%%')
        WHEN 'suffix' THEN '%1$s LIKE ' || quote_literal('%%' || p[3])
        WHEN 'substring' THEN '%1$s LIKE ' || quote_literal('%%' || p[1] || '%%')
        WHEN 'not_like' THEN '%1$s NOT LIKE ' || quote_literal('%%' || p[4] || '%%')
        WHEN 'ilike' THEN '%1$s ILIKE ' || quote_literal('%%' || p[1] || '%%')
        WHEN 'underscore' THEN '%1$s LIKE ' || quote_literal('%%' || p[4] || '_' || p[5] || '%%')
        WHEN 'gaps' THEN '%1$s LIKE ' || quote_literal('%%' || p[6] || '%%' || p[7] || '%%')
        WHEN 'both' THEN '%1$s LIKE ' || quote_literal('%%' || p[6] || '%%') || ' AND %1$s LIKE ' || quote_literal('%%' || p[7] || '%%')
        WHEN 'either' THEN '%1$s LIKE ' || quote_literal('%%' || p[1] || '%%') || ' OR %1$s LIKE ' || quote_literal('%%' || p[8] || '%%')
    END FROM piece
$$;
COMMENT ON FUNCTION like_stats_catalog.draw_condition IS 'a condition of some kind, made of pieces of two values';

CREATE OR REPLACE FUNCTION like_stats_catalog.compare(relation regclass, target text, target_type text, target_collation text)
RETURNS TABLE (kind text, patterns integer, stock_mean numeric, stock_max numeric, our_mean numeric, our_max numeric, counted numeric)
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    -- Counting takes time in proportion to these, whatever the size of the table.
    most_rows constant integer := 150000;
    most_bytes constant integer := 8 << 20;
    each_kind constant integer := 20;
    -- A count from a sample is trusted from this many rows.
    least_sampled constant integer := 10;
    total constant double precision := like_stats_catalog.planned_rows(relation, 'true');
    enabled constant text := current_setting('like_stats.enabled');
    has_foreign boolean;
    width double precision;
    share double precision;
    wanted integer;
    sample text[];
    seen integer;
    conditions text[];
    counts bigint[];
    truth double precision;
    errors double precision[];
BEGIN
    -- citext has operators of its own, in a schema that may not be safe to search.
    IF target_type::regtype NOT IN ('text', 'varchar', 'bpchar') THEN
        target := format('(%s)::text', target);
        target_type := 'text';
    END IF;
    WITH RECURSIVE member (relid) AS (SELECT relation::oid UNION SELECT inhrelid FROM member JOIN pg_inherits ON inhparent = relid)
    SELECT bool_or(relkind = 'f') INTO has_foreign FROM member JOIN pg_class ON oid = relid;
    EXECUTE format('SELECT avg(octet_length(v)) FROM (SELECT (%s)::text FROM %s LIMIT 1000) s (v)', target, relation) INTO width;
    wanted := greatest(least(most_rows, most_bytes / greatest(width, 1)), 2);
    share := least(wanted / greatest(total, 1), 1);
    -- A foreign table cannot be sampled, so its first rows stand for it.
    EXECUTE format('SELECT array_agg(format(''%%s'', v)) FILTER (WHERE v IS NOT NULL), count(*) FROM (SELECT %s FROM %s %s LIMIT %s) s (v)',
                   target, relation, CASE WHEN NOT has_foreign THEN format('TABLESAMPLE SYSTEM (%s) REPEATABLE (1)', 100 * share) END, 2 * wanted)
        INTO sample, seen;
    IF sample IS NULL THEN
        RETURN;
    ELSIF seen < 2 * wanted AND (has_foreign OR share = 1) THEN
        share := 1;
    ELSE
        share := least(seen / greatest(total, 1), 1);
    END IF;
    counted := round(share::numeric, 4);

    FOREACH kind IN ARRAY ARRAY['prefix', 'suffix', 'substring', 'not_like', 'ilike', 'underscore', 'gaps', 'both', 'either'] LOOP
        conditions := ARRAY(
            SELECT like_stats_catalog.draw_condition(kind, left(sample[1 + abs(hashtext(kind || n) % cardinality(sample))], 1000),
                                                     left(sample[1 + abs(hashtext(n || kind) % cardinality(sample))], 1000))
            FROM generate_series(1, each_kind) n);
        EXECUTE format('SELECT ARRAY[%s] FROM unnest($1::%s[]) v',
                       (SELECT string_agg(format('count(*) FILTER (WHERE %s)', format(c, '(v COLLATE ' || target_collation || ')')), ', ' ORDER BY n)
                        FROM unnest(conditions) WITH ORDINALITY u (c, n)), target_type)
            INTO counts USING sample;
        errors := '{}';
        FOR n IN 1 .. each_kind LOOP
            CONTINUE WHEN share < 1 AND counts[n] < least_sampled;
            truth := greatest(counts[n] / share, 1);
            FOR side IN 0 .. 1 LOOP
                PERFORM set_config('like_stats.enabled', side::text, true);
                errors := errors || exp(abs(ln(greatest(like_stats_catalog.planned_rows(relation, format(conditions[n], '(' || target || ')')), 1) / truth)));
            END LOOP;
        END LOOP;
        SELECT count(*) / 2, round(avg(e) FILTER (WHERE is_stock), 2), round(max(e) FILTER (WHERE is_stock), 2),
               round(avg(e) FILTER (WHERE NOT is_stock), 2), round(max(e) FILTER (WHERE NOT is_stock), 2)
        INTO patterns, stock_mean, stock_max, our_mean, our_max
        FROM (SELECT error::numeric, n % 2 = 1 FROM unnest(errors) WITH ORDINALITY u (error, n)) sides (e, is_stock);
        RETURN NEXT;
    END LOOP;
    PERFORM set_config('like_stats.enabled', enabled, true);
END $$;
COMMENT ON FUNCTION like_stats_catalog.compare IS 'the work of check_like_stats';
