-- Puts the estimators on the operators, and takes them off. None of this needs the library.
--
-- A built-in operator that names one of our functions makes any drop that reaches the function
-- fail, which is safe. A drop would instead cascade through an operator of citext to users'
-- columns. So citext gets functions of its own, which are members of citext and not of this
-- extension: nothing that is done to this extension can reach them.

DO $$
DECLARE
    stock text;
BEGIN
    FOREACH stock IN ARRAY ARRAY['likesel', 'nlikesel', 'iclikesel', 'icnlikesel', 'regexeqsel', 'regexnesel',
                                 'icregexeqsel', 'icregexnesel', 'prefixsel'] LOOP
        EXECUTE format(
            'CREATE OR REPLACE FUNCTION like_stats_catalog.like_stats_%1$s(internal, oid, internal, integer) RETURNS double precision
                 LANGUAGE c STABLE STRICT PARALLEL SAFE AS ''MODULE_PATHNAME'', ''like_stats_%1$s'';
             COMMENT ON FUNCTION like_stats_catalog.like_stats_%1$s IS ''restriction selectivity from a summary, or else from %1$s''',
            stock);
        EXECUTE format(
            'CREATE OR REPLACE FUNCTION like_stats_catalog.like_stats_%1$s(internal, oid, internal, smallint, internal) RETURNS double precision
                 LANGUAGE c STABLE STRICT PARALLEL SAFE AS ''MODULE_PATHNAME'', ''like_stats_%1$s'';
             COMMENT ON FUNCTION like_stats_catalog.like_stats_%1$s IS ''loads the library, and calls %1$s''',
            replace(stock, 'sel', 'joinsel'));
    END LOOP;
END $$;

CREATE OR REPLACE VIEW like_stats_catalog.operator AS
SELECT o.oid::regoperator AS operator,
       e.oid IS NOT NULL AS is_citext,
       e.extnamespace::regnamespace AS citext_schema,
       s.stock,
       o.oprrest AS estimator,
       CASE WHEN p.proname = s.stock AND p.oid < 16384 THEN 'stock'
            WHEN p.prosrc = 'like_stats_' || s.stock AND p.probin = 'MODULE_PATHNAME' THEN 'ours'
            ELSE 'other' END AS holder
FROM (VALUES ('~~', 'likesel', 'iclikesel'), ('!~~', 'nlikesel', 'icnlikesel'),
             ('~~*', 'iclikesel', 'iclikesel'), ('!~~*', 'icnlikesel', 'icnlikesel'),
             ('~', 'regexeqsel', 'icregexeqsel'), ('!~', 'regexnesel', 'icregexnesel'),
             ('~*', 'icregexeqsel', 'icregexeqsel'), ('!~*', 'icregexnesel', 'icregexnesel'),
             ('^@', 'prefixsel', NULL)) AS known (name, for_text, for_citext)
JOIN pg_operator o ON o.oprname = known.name
LEFT JOIN (pg_depend d JOIN pg_extension e ON e.oid = d.refobjid AND e.extname = 'citext')
    ON (d.classid, d.objid, d.deptype) = ('pg_operator'::regclass, o.oid, 'e')
LEFT JOIN pg_proc p ON p.oid = o.oprrest,
LATERAL (SELECT CASE WHEN e.oid IS NULL THEN for_text ELSE for_citext END) AS s (stock)
-- OIDs under 16384 are built in.
WHERE s.stock IS NOT NULL
  AND (e.oid IS NOT NULL OR o.oid < 16384 AND o.oprleft IN ('text'::regtype, 'bpchar'::regtype));
COMMENT ON VIEW like_stats_catalog.operator IS 'the pattern operators, and whose estimator each has';

-- The planner may call no restriction estimator for a pattern that joins two tables, and the library would not be loaded.
CREATE OR REPLACE FUNCTION like_stats_catalog.align_join_estimators() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    o record;
BEGIN
    FOR o IN SELECT operator, oprjoin,
                    ('pg_catalog.' || name)::regproc AS stock,
                    ('like_stats_catalog.like_stats_' || name)::regproc AS ours,
                    holder = 'ours' AS is_attached
             FROM like_stats_catalog.operator JOIN pg_operator ON oid = operator, replace(stock, 'sel', 'joinsel') name
             WHERE NOT is_citext
    LOOP
        IF o.is_attached AND o.oprjoin = o.stock THEN
            EXECUTE format('ALTER OPERATOR %s SET (JOIN = %s)', o.operator, o.ours);
        ELSIF NOT o.is_attached AND o.oprjoin = o.ours THEN
            EXECUTE format('ALTER OPERATOR %s SET (JOIN = %s)', o.operator, o.stock);
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION like_stats_catalog.align_join_estimators IS 'gives our join estimators to just those built-in operators that have our restriction estimators';
SELECT like_stats_catalog.align_join_estimators();

-- pg_upgrade gives the built-in operators their stock estimators back, and this tells that from detach_like_stats().
-- It is a function's body and not a row, so that it is there while pg_upgrade runs, and reaches no subscriber.
CREATE OR REPLACE FUNCTION like_stats_catalog.note_attachment(is_attached boolean) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    EXECUTE format(
        'CREATE OR REPLACE FUNCTION like_stats_catalog.attached_in() RETURNS bigint LANGUAGE sql STABLE
             SET search_path = pg_catalog, pg_temp AS %L',
        format('SELECT %L::bigint', CASE WHEN is_attached THEN (pg_control_system()).system_identifier END));
END $$;
COMMENT ON FUNCTION like_stats_catalog.note_attachment IS 'sets what attached_in returns';
SELECT like_stats_catalog.note_attachment(EXISTS (SELECT FROM like_stats_catalog.operator WHERE holder = 'ours'));
COMMENT ON FUNCTION like_stats_catalog.attached_in IS 'the system identifier of the cluster in which the estimators were attached; NULL if they were detached';

CREATE OR REPLACE FUNCTION like_stats_catalog.attach(only_citext boolean) RETURNS integer
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET check_function_bodies = off AS $$
DECLARE
    o record;
    function text;
    created text[] := '{}';
    attached integer := 0;
BEGIN
    LOCK like_stats_catalog.paused IN SHARE ROW EXCLUSIVE MODE;
    IF NOT only_citext THEN
        PERFORM like_stats_catalog.note_attachment(true);
    END IF;
    FOR o IN SELECT * FROM like_stats_catalog.operator WHERE holder <> 'ours' AND (is_citext OR NOT only_citext) LOOP
        IF o.holder = 'other' THEN
            RAISE WARNING 'operator % is left with the estimator %', o.operator, o.estimator
                USING DETAIL = 'That is neither the stock estimator nor this extension''s.',
                      HINT = format('To use summaries for it, set its RESTRICT function to %s and run attach_like_stats().', o.stock);
            CONTINUE;
        END IF;
        function := format('%s.like_stats_%s', coalesce(o.citext_schema::text, 'like_stats_catalog'), o.stock);
        IF o.is_citext AND NOT EXISTS (
            SELECT FROM pg_proc WHERE oid = to_regprocedure(function || '(internal, oid, internal, integer)')
                AND (probin, prosrc) = ('MODULE_PATHNAME', 'like_stats_' || o.stock))
        THEN
            -- The bootstrap superuser owns it, so that no DROP OWNED reaches it.
            EXECUTE format(
                'CREATE FUNCTION %1$s(internal, oid, internal, integer) RETURNS double precision
                     LANGUAGE c STABLE STRICT PARALLEL SAFE AS ''MODULE_PATHNAME'', ''like_stats_%2$s'';
                 COMMENT ON FUNCTION %1$s(internal, oid, internal, integer) IS ''added by pg_like_stats; detach_like_stats() removes it'';
                 ALTER FUNCTION %1$s(internal, oid, internal, integer) OWNER TO %3$s', function, o.stock, 10::regrole);
            created := created || (function || '(internal, oid, internal, integer)');
        END IF;
        EXECUTE format('ALTER OPERATOR %s SET (RESTRICT = %s)', o.operator, function);
        attached := attached + 1;
    END LOOP;
    FOREACH function IN ARRAY created LOOP
        IF EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = ('pg_proc'::regclass, function::regprocedure, 'e')) THEN
            EXECUTE format('ALTER EXTENSION pg_like_stats DROP FUNCTION %s', function);
        END IF;
        EXECUTE format('ALTER EXTENSION citext ADD FUNCTION %s', function);
    END LOOP;
    PERFORM like_stats_catalog.align_join_estimators();
    RETURN attached;
END $$;
COMMENT ON FUNCTION like_stats_catalog.attach IS 'puts the estimators on the operators that have the stock ones';

CREATE OR REPLACE FUNCTION like_stats_catalog.detach() RETURNS integer
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    o record;
    function regprocedure;
    added oid[] := '{}';
    detached integer := 0;
BEGIN
    LOCK like_stats_catalog.paused IN SHARE ROW EXCLUSIVE MODE;
    PERFORM like_stats_catalog.note_attachment(false);
    FOR o IN SELECT * FROM like_stats_catalog.operator WHERE holder = 'ours' LOOP
        EXECUTE format('ALTER OPERATOR %s SET (RESTRICT = pg_catalog.%I)', o.operator, o.stock);
        detached := detached + 1;
        IF o.is_citext AND o.estimator::oid <> ALL (added) THEN
            added := added || o.estimator::oid;
        END IF;
    END LOOP;
    FOREACH function IN ARRAY added::regprocedure[] LOOP
        EXECUTE format('ALTER EXTENSION citext DROP FUNCTION %1$s; DROP FUNCTION %1$s', function);
    END LOOP;
    PERFORM like_stats_catalog.align_join_estimators();
    RETURN detached;
END $$;
COMMENT ON FUNCTION like_stats_catalog.detach IS 'puts the stock estimators back';

CREATE OR REPLACE FUNCTION like_stats_catalog.attach_after_upgrade() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF like_stats_catalog.attached_in() <> (pg_control_system()).system_identifier THEN
        PERFORM like_stats_catalog.attach(false);
    END IF;
EXCEPTION WHEN OTHERS THEN
    RAISE DEBUG 'pg_like_stats will attach its estimators later: %', SQLERRM;
END $$;
COMMENT ON FUNCTION like_stats_catalog.attach_after_upgrade IS 'attaches the estimators if pg_upgrade has taken them off';
