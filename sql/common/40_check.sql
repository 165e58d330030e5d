-- The SQL behind check_like_stats. It runs with the rights of the table's owner or of the caller.
--
-- compare(), at the end, is the whole check, and the other functions are its steps. It takes a sample of the column,
-- makes conditions of each kind (a prefix, a suffix and so on) from pieces of the sampled values, counts the
-- values that meet each condition, and sets those counts beside the planner's estimates, with the extension
-- off and on.

CREATE OR REPLACE FUNCTION like_stats_catalog.planned_rows(relation regclass, condition text) RETURNS double precision
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp SET jit = off SET max_parallel_workers_per_gather = 0 AS $$
DECLARE
    plan json;
BEGIN
    EXECUTE format('EXPLAIN (FORMAT JSON) SELECT FROM %s WHERE %s', relation, condition) INTO plan;
    RETURN json_extract_path_text(plan, '0', 'Plan', 'Plan Rows');
END $$;
COMMENT ON FUNCTION like_stats_catalog.planned_rows IS 'the rows that the planner expects to meet a condition';

-- The sample is NULL if the column has no values.
CREATE OR REPLACE FUNCTION like_stats_catalog.sample_values(
    relation regclass, target text, OUT sample text[], OUT share_of_table double precision)
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    -- Counting takes time in proportion to these, whatever the size of the table.
    most_rows constant integer := 150000;
    most_bytes constant integer := 8 << 20;
    rows_for_width constant integer := 1000;
    table_rows constant double precision := greatest(like_stats_catalog.planned_rows(relation, 'true'), 1);
    has_foreign_part boolean;
    width double precision;
    wanted_rows integer;
    wanted_share double precision;
    row_limit integer;
    sampling text;
    rows_seen integer;
BEGIN
    WITH RECURSIVE member (relid) AS (
        SELECT relation::oid UNION SELECT inhrelid FROM member JOIN pg_inherits ON inhparent = relid)
    SELECT bool_or(relkind = 'f') INTO has_foreign_part FROM member JOIN pg_class ON oid = relid;

    EXECUTE format('SELECT avg(octet_length(v)) FROM (SELECT (%s)::text FROM %s LIMIT %s) s (v)', target, relation, rows_for_width)
        INTO width;
    wanted_rows := greatest(least(most_rows, most_bytes / greatest(width, 1)), 2);
    wanted_share := least(wanted_rows / table_rows, 1);
    -- The table may have far more rows than the planner believes.
    row_limit := 2 * wanted_rows;

    -- A foreign table cannot be sampled, so its first rows stand for it.
    IF NOT has_foreign_part THEN
        sampling := format('TABLESAMPLE SYSTEM (%s) REPEATABLE (1)', 100 * wanted_share);
    END IF;
    -- Unlike a cast to text, format() keeps the padding of a char(n).
    EXECUTE format('SELECT array_agg(format(''%%s'', v)) FILTER (WHERE v IS NOT NULL), count(*)
                    FROM (SELECT %s FROM %s %s LIMIT %s) s (v)', target, relation, sampling, row_limit)
        INTO sample, rows_seen;

    IF rows_seen < row_limit AND (has_foreign_part OR wanted_share = 1) THEN
        share_of_table := 1;
    ELSE
        share_of_table := least(rows_seen / table_rows, 1);
    END IF;
END $$;
COMMENT ON FUNCTION like_stats_catalog.sample_values IS 'some values of a column, and the share of the table that they are from';

CREATE OR REPLACE FUNCTION like_stats_catalog.escape_for_like(piece text) RETURNS text
LANGUAGE sql STRICT SET search_path = pg_catalog, pg_temp AS $$
    SELECT replace(replace(replace(piece, E'\\', E'\\\\'), '%', E'\\%'), '_', E'\\_')
$$;
COMMENT ON FUNCTION like_stats_catalog.escape_for_like IS 'the LIKE pattern that matches just this text';

-- The result is a format string, whose one argument is the column. Hashes stand in for random numbers, so
-- that a check repeats itself.
CREATE OR REPLACE FUNCTION like_stats_catalog.draw_condition(kind text, value text, other text) RETURNS text
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- Most pieces have this many characters, from 3 to 8.
    size constant integer := 3 + abs(hashtext(value) % 6);
    -- Those from the middle of the value start here.
    place constant integer := 1 + abs(hashtext(value || other) % greatest(length(value) - 5, 1));
    head constant text := like_stats_catalog.escape_for_like(left(value, size));
    middle constant text := like_stats_catalog.escape_for_like(substr(value, place, size));
    tail constant text := like_stats_catalog.escape_for_like(right(value, size));
    short_head constant text := like_stats_catalog.escape_for_like(left(value, 3));
    short_middle constant text := like_stats_catalog.escape_for_like(substr(value, place, 2));
    short_tail constant text := like_stats_catalog.escape_for_like(right(value, 3));
    -- One character lies between short_middle and this.
    after_middle constant text := like_stats_catalog.escape_for_like(substr(value, place + 3, 3));
    other_head constant text := like_stats_catalog.escape_for_like(left(other, size));
    operator constant text := CASE kind WHEN 'not_like' THEN 'NOT LIKE' WHEN 'ilike' THEN 'ILIKE' ELSE 'LIKE' END;
    patterns constant text[] := CASE kind
        WHEN 'prefix' THEN ARRAY[head || '%']
        WHEN 'suffix' THEN ARRAY['%' || tail]
        WHEN 'substring' THEN ARRAY['%' || middle || '%']
        WHEN 'not_like' THEN ARRAY['%' || short_middle || '%']
        WHEN 'ilike' THEN ARRAY['%' || middle || '%']
        WHEN 'underscore' THEN ARRAY['%' || short_middle || '_' || after_middle || '%']
        WHEN 'gaps' THEN ARRAY['%' || short_head || '%' || short_tail || '%']
        WHEN 'both' THEN ARRAY['%' || short_head || '%', '%' || short_tail || '%']
        WHEN 'either' THEN ARRAY['%' || middle || '%', '%' || other_head || '%']
    END;
BEGIN
    -- A format string has each of its own percent signs twice.
    RETURN (SELECT string_agg('%1$s ' || operator || ' ' || quote_literal(replace(pattern, '%', '%%')),
                              CASE kind WHEN 'either' THEN ' OR ' ELSE ' AND ' END ORDER BY number)
            FROM unnest(patterns) WITH ORDINALITY AS listed (pattern, number));
END $$;
COMMENT ON FUNCTION like_stats_catalog.draw_condition IS 'a condition of some kind, made of pieces of two values';

CREATE OR REPLACE FUNCTION like_stats_catalog.count_matches(sample text[], conditions text[], sample_type text, sample_collation text)
RETURNS bigint[] LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    value constant text := format('(v COLLATE %s)', sample_collation);
    aggregates constant text := (SELECT string_agg(format('count(*) FILTER (WHERE %s)', format(condition, value)), ', ' ORDER BY number)
                                 FROM unnest(conditions) WITH ORDINALITY AS listed (condition, number));
    counts bigint[];
BEGIN
    EXECUTE format('SELECT ARRAY[%s] FROM unnest($1::%s[]) v', aggregates, sample_type) INTO counts USING sample;
    RETURN counts;
END $$;
COMMENT ON FUNCTION like_stats_catalog.count_matches IS 'how many values of a sample meet each condition, in one pass';

CREATE OR REPLACE FUNCTION like_stats_catalog.q_error(relation regclass, condition text, true_rows double precision, enabled boolean)
RETURNS numeric LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    setting_before constant text := current_setting('like_stats.enabled');
    estimate double precision;
BEGIN
    PERFORM set_config('like_stats.enabled', enabled::text, true);
    estimate := greatest(like_stats_catalog.planned_rows(relation, condition), 1);
    PERFORM set_config('like_stats.enabled', setting_before, true);
    RETURN greatest(estimate / true_rows, true_rows / estimate);
END $$;
COMMENT ON FUNCTION like_stats_catalog.q_error IS 'the factor by which the planner misses a count, with the extension off or on';

CREATE OR REPLACE FUNCTION like_stats_catalog.compare(relation regclass, target text, target_type text, target_collation text)
RETURNS TABLE (kind text, patterns integer, stock_mean numeric, stock_max numeric, our_mean numeric, our_max numeric, counted numeric)
LANGUAGE plpgsql STRICT SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    kinds constant text[] := '{prefix, suffix, substring, not_like, ilike, underscore, gaps, both, either}';
    conditions_of_each_kind constant integer := 20;
    -- Pieces are taken from this many characters at the start of a value.
    longest_value constant integer := 1000;
    -- A count from a part of the table is trusted if it is at least this.
    least_matches constant integer := 10;
    sample text[];
    share_of_table double precision;
    conditions text[];
    counts bigint[];
BEGIN
    -- citext has operators of its own, in a schema that may not be safe to search.
    IF target_type::regtype NOT IN ('text', 'varchar', 'bpchar') THEN
        target := format('(%s)::text', target);
        target_type := 'text';
    END IF;
    SELECT * INTO sample, share_of_table FROM like_stats_catalog.sample_values(relation, target);
    IF sample IS NULL THEN
        RETURN;
    END IF;
    counted := round(share_of_table::numeric, 4);

    FOREACH kind IN ARRAY kinds LOOP
        conditions := ARRAY(
            SELECT like_stats_catalog.draw_condition(kind, left(sample[first_place], longest_value), left(sample[second_place], longest_value))
            FROM generate_series(1, conditions_of_each_kind) number,
                 LATERAL (SELECT 1 + abs(hashtext(kind || number) % cardinality(sample)),
                                 1 + abs(hashtext(number || kind) % cardinality(sample))) AS drawn (first_place, second_place));
        counts := like_stats_catalog.count_matches(sample, conditions, target_type, target_collation);

        WITH trusted AS MATERIALIZED (
            SELECT format(condition, '(' || target || ')') AS condition, greatest(matches / share_of_table, 1) AS true_rows
            FROM unnest(conditions, counts) AS listed (condition, matches)
            WHERE share_of_table = 1 OR matches >= least_matches),
        errors AS MATERIALIZED (
            SELECT like_stats_catalog.q_error(relation, condition, true_rows, enabled => false) AS stock,
                   like_stats_catalog.q_error(relation, condition, true_rows, enabled => true) AS ours
            FROM trusted)
        SELECT count(*), round(avg(stock), 2), round(max(stock), 2), round(avg(ours), 2), round(max(ours), 2)
        INTO patterns, stock_mean, stock_max, our_mean, our_max FROM errors;
        RETURN NEXT;
    END LOOP;
END $$;
COMMENT ON FUNCTION like_stats_catalog.compare IS 'the work of check_like_stats';
