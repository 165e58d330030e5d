-- Bad input gets a clear error, and leaves the earlier summary as it was.
\set ECHO none
\i sql/common/setup.sql
\set ECHO all

SELECT build_like_stats('book', 'title') IS NOT NULL AS built;
CREATE TABLE earlier AS TABLE like_stats;
CREATE VIEW shelf AS TABLE book;
CREATE SEQUENCE counter;

SELECT build_like_stats('nowhere'::text::regclass, 'title');
SELECT build_like_stats(4000000000::oid, 'title');
SELECT build_like_stats('shelf', 'title');
SELECT build_like_stats('counter', 'last_value');
SELECT build_like_stats('pg_proc', 'prosrc');
SELECT build_like_stats('like_stats_catalog.definition', 'col');
SELECT build_like_stats('book', 'subtitle');
SELECT build_like_stats('book', 'id');
SELECT build_like_stats('book', '');
SELECT build_like_stats(NULL, 'title');
SELECT build_like_stats('book', NULL);

SELECT build_like_stats('book', 'title', method => 'guess');
SELECT build_like_stats('book', 'title', method => NULL);
SELECT build_like_stats('book', 'title', error_bound => 1);
SELECT build_like_stats('book', 'title', error_bound => 'NaN');
SELECT build_like_stats('book', 'title', error_bound => 'Infinity');
SELECT build_like_stats('book', 'title', max_length => 0);
SELECT build_like_stats('book', 'title', max_length => -1);
SELECT build_like_stats('book', 'title', max_length => 251);
SELECT build_like_stats('book', 'title', epsilon => -1);
SELECT build_like_stats('book', 'title', method => 'learnt', epsilon => 4);
SELECT build_like_stats('book', 'title', max_size => 'plenty');
SELECT build_like_stats('book', 'title', max_size => '-1MB');
SELECT build_like_stats('book', 'title', max_size => '1TB');

CREATE ROLE regress_visitor;
-- The hint names the owner, and the superuser may have any name.
CREATE ROLE regress_owner;
ALTER TABLE book OWNER TO regress_owner;
GRANT ALL ON book TO regress_visitor;
SET ROLE regress_visitor;
SELECT build_like_stats('book', 'title');
SELECT drop_like_stats('book');
SELECT attach_like_stats();
SELECT detach_like_stats();
RESET ROLE;
DROP OWNED BY regress_visitor;
REASSIGN OWNED BY regress_owner TO CURRENT_USER;
DROP ROLE regress_visitor, regress_owner;

BEGIN READ ONLY;
SELECT build_like_stats('book', 'title');
ROLLBACK;

SELECT drop_like_stats('book', 'lower(title)');
SELECT * FROM refresh_like_stats('shelf');
SELECT * FROM refresh_like_stats('book', NULL);
SELECT * FROM like_estimate('book', 'title', 'a%', '=');
SELECT * FROM like_estimate('book', 'subtitle', 'a%');
SELECT * FROM check_like_stats('book', 'lower(title)');

-- This one fails in the middle of its scan.
BEGIN;
INSERT INTO book VALUES (0, repeat('x', 32 * 1024 * 1024 + 1));
SELECT build_like_stats('book', 'title');
ROLLBACK;

SELECT count(*) AS unchanged FROM (TABLE earlier INTERSECT TABLE like_stats) same;
SELECT count(*) AS summaries FROM like_stats;
SELECT source, low = high AS is_exact FROM like_estimate('book', 'title', '%glacier%');
