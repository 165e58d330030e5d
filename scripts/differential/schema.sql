-- Both databases have all this. Every table that is searched has a unique `id`, a `rank` with
-- duplicates and NULLs, and a `label` that decides who may see the row. No write changes a label.

CREATE EXTENSION citext;
CREATE EXTENSION pg_trgm;

CREATE TABLE author (
    id integer PRIMARY KEY, rank integer, label char(12), name varchar(200), email citext);

CREATE TABLE book (
    id integer PRIMARY KEY, rank integer, label text, title text, blurb text, author_id integer);
CREATE INDEX ON book (author_id);

CREATE TABLE review (
    id integer PRIMARY KEY, rank integer, label text, body text, signature text COLLATE "C",
    book_id integer) PARTITION BY RANGE (id);
CREATE INDEX ON review (book_id);
CREATE TABLE review_early PARTITION OF review FOR VALUES FROM (MINVALUE) TO (1000);
-- This partition numbers its columns differently from its parent.
CREATE TABLE review_middle (
    book_id integer, signature text COLLATE "C", body text, label text, rank integer,
    id integer NOT NULL);
ALTER TABLE review ATTACH PARTITION review_middle FOR VALUES FROM (1000) TO (2000);
CREATE TABLE review_late PARTITION OF review FOR VALUES FROM (2000) TO (10000);
-- This one is empty until a write adds rows.
CREATE TABLE review_added PARTITION OF review FOR VALUES FROM (10000) TO (MAXVALUE);

-- These rows give patterns to the searches of other tables.
CREATE TABLE search (id integer PRIMARY KEY, word text, pattern text, regex text);

-- This has invalid ones too, so a statement fails if it tries a pattern that it may not see.
CREATE TABLE draft (LIKE search, is_valid boolean);
CREATE VIEW draft_barrier WITH (security_barrier) AS SELECT * FROM draft WHERE is_valid;
ALTER TABLE draft ENABLE ROW LEVEL SECURITY;
CREATE POLICY valid ON draft USING (is_valid);

DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY '{author, book, review}'::text[] LOOP
        EXECUTE format($sql$
            CREATE VIEW %1$s_view AS SELECT * FROM %1$s WHERE label NOT LIKE 'old%%';
            CREATE VIEW %1$s_barrier WITH (security_barrier) AS
                SELECT * FROM %1$s WHERE label !~ '^secret';
            ALTER TABLE %1$s ENABLE ROW LEVEL SECURITY;
            CREATE POLICY public ON %1$s USING (label NOT ILIKE '%%SECRET%%')$sql$, name);
    END LOOP;
END $$;

-- This is so cheap that the planner calls it first, unless a barrier or a policy forbids that.
CREATE FUNCTION pry(label text) RETURNS boolean STABLE COST 0.0001 LANGUAGE plpgsql AS $$
BEGIN
    IF starts_with(label, 'secret') THEN
        RAISE 'a hidden row was shown to a function';
    END IF;
    RETURN true;
END $$;

-- The planner inlines the first two functions, and plans the bodies of the others by themselves.
CREATE FUNCTION matches(value text, pattern text) RETURNS boolean IMMUTABLE PARALLEL SAFE
    LANGUAGE sql AS 'SELECT value ILIKE pattern';

CREATE FUNCTION books_like(pattern text) RETURNS SETOF book STABLE
    LANGUAGE sql AS 'SELECT * FROM book WHERE title LIKE pattern';

CREATE FUNCTION first_books(pattern text) RETURNS SETOF book VOLATILE
    LANGUAGE sql AS 'SELECT * FROM book WHERE title ILIKE pattern ORDER BY rank, id LIMIT 10';

CREATE FUNCTION last_books(pattern text) RETURNS SETOF book STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY SELECT * FROM book WHERE lower(title) LIKE lower(pattern) ORDER BY id DESC LIMIT 10;
END $$;

CREATE FUNCTION first_review(regex text) RETURNS integer STABLE SECURITY DEFINER
    LANGUAGE sql AS 'SELECT min(id) FROM review WHERE body ~ regex';

-- This fails if one transaction calls it twice for a row.
CREATE FUNCTION only_once(id integer) RETURNS boolean VOLATILE LANGUAGE plpgsql AS $$
DECLARE
    seen text := coalesce(current_setting('differential.seen', true), '');
BEGIN
    IF strpos(seen, format('(%s)', id)) > 0 THEN
        RAISE 'a volatile function was called twice for one row';
    END IF;
    RETURN set_config('differential.seen', format('%s(%s)', seen, id), true) IS NOT NULL;
END $$;

CREATE FUNCTION announced(id integer) RETURNS integer VOLATILE LANGUAGE plpgsql AS $$
BEGIN
    RAISE NOTICE 'row %', id;
    RETURN id;
END $$;

-- These two end the statement. They are dear, so that every plan calls them only for its matches.
CREATE FUNCTION fail(id integer) RETURNS boolean STABLE COST 10000 LANGUAGE plpgsql AS $$
BEGIN
    RAISE 'a row has matched';
END $$;

CREATE FUNCTION cancel(id integer) RETURNS boolean STABLE COST 10000 LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_cancel_backend(pg_backend_pid()), pg_sleep(1);
    RETURN true;
END $$;

GRANT SELECT ON author_view, book_view, review_view TO guest;
GRANT SELECT (id, rank, name) ON author TO guest;
GRANT SELECT (id, rank, title, author_id) ON book TO guest;
GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO visitor;
