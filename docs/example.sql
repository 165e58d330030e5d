-- The tables of the manual's examples: 30,000 made-up books by 2,000 authors.
-- Load them into an empty database with: psql -f docs/example.sql

-- One of the choices, mostly an early one. Unlike random(), it gives every server the same rows.
CREATE FUNCTION pg_temp.pick(seed text, choices text) RETURNS text LANGUAGE sql AS $$
    SELECT list[1 + floor(cardinality(list) * power(draw / 65536.0, 3))::integer]
    FROM string_to_array(choices, ' ') list, CAST(('x' || left(md5(seed), 4))::bit(16) AS integer) draw
$$;

CREATE TABLE author (id integer PRIMARY KEY, name text NOT NULL);
INSERT INTO author
SELECT id, pg_temp.pick('first' || id, 'Anna Ben Chen Dara Emil Farah Gus Hana Ivo Jun Kofi Lena Mateo Nia Omar Sam')
    || ' ' || pg_temp.pick('start' || id, 'Ash Black Brook Fair Green Hart Lang Mill North Rose Stone West White Wood')
    || pg_temp.pick('end' || id, 'field ford ley man more ridge son ton well worth')
FROM generate_series(1, 2000) id;

CREATE TABLE book (
    id integer PRIMARY KEY,
    title text NOT NULL,
    genre text NOT NULL,
    published date NOT NULL,
    author_id integer NOT NULL REFERENCES author
);
INSERT INTO book
SELECT id,
       concat_ws(' ', 'The',
           pg_temp.pick('adjective' || id, 'Last Lost Secret Little Long Dark Silent Broken Golden Hidden Winter Crimson '
               'Patient Stolen Northern Burning Hollow Borrowed Frozen Seventh Painted Restless Velvet Wandering'),
           noun,
           pg_temp.pick('link' || id, 'of in from beyond under near'),
           pg_temp.pick('place' || id, 'London Paris Rome Cairo Lisbon Kyoto Oslo Lima Delhi Prague Quebec Nairobi '
               'Tbilisi Zanzibar Samarkand Valparaiso Timbuktu Reykjavik Marrakesh Trieste')),
       CASE WHEN noun IN ('Dragon', 'Wizard', 'Sword') THEN 'fantasy'
            WHEN noun IN ('Murder', 'Detective', 'Witness') THEN 'crime'
            ELSE pg_temp.pick('genre' || id, 'novel history travel poetry') END,
       date '1950-01-01' + id * 7919 % 27000,
       -- Crime is written by a few busy authors.
       1 + id * 31 % CASE WHEN noun IN ('Murder', 'Detective', 'Witness') THEN 40 ELSE 2000 END
FROM generate_series(1, 30000) id,
     pg_temp.pick('noun' || id, 'House Girl Night King Garden River Daughter Road Island Letter Murder Summer Queen '
         'Bridge Dragon Soldier Mirror Harbour Orchard Witness Sword Voyage Tailor Wizard Detective Lighthouse '
         'Astronomer Beekeeper Clockmaker Cartographer') noun;
CREATE INDEX ON book (published);
CREATE INDEX ON book (author_id);
ANALYZE author, book;
