-- Adds to data.sql the few real titles that the benchmark's queries ask for by name, with what is
-- commonly known of them. Their writers, ratings and votes are invented.

CREATE TEMP TABLE famous (title, year, kind, country, genre, studio, star, gender, part, credit, keywords) AS VALUES
    ('Iron Man', 2008, 'movie', 'USA', 'Action', 'Marvel Studios', 'Downey Jr., Robert', 'm', 'Tony Stark', NULL,
     '{marvel-cinematic-universe,marvel-comics,superhero,based-on-comic}'::text[]),
    ('Iron Man 3', 2013, 'movie', 'USA', 'Action', 'Marvel Studios', 'Downey Jr., Robert', 'm', 'Tony Stark', NULL,
     '{marvel-cinematic-universe,marvel-comics,superhero,sequel}'),
    ('Avengers: Age of Ultron', 2015, 'movie', 'USA', 'Action', 'Marvel Studios', 'Downey Jr., Robert', 'm',
     'Tony Stark', NULL, '{marvel-cinematic-universe,superhero,sequel,second-part}'),
    ('Kung Fu Panda', 2008, 'movie', 'USA', 'Animation', 'DreamWorks Animation', 'Jolie, Angelina', 'f', 'Tigress',
     '(voice)', '{martial-arts,hero,computer-animation}'),
    ('Kung Fu Panda 2', 2011, 'movie', 'USA', 'Animation', 'DreamWorks Animation', 'Jolie, Angelina', 'f', 'Tigress',
     '(voice)', '{martial-arts,hero,sequel,computer-animated-movie}'),
    ('Shrek 2', 2004, 'movie', 'USA', 'Animation', 'DreamWorks Animation', 'Andrews, Julie', 'f', 'Queen', '(voice)',
     '{computer-animation,sequel,second-part}'),
    ('One Piece: The Desert Princess and the Pirates', 2007, 'movie', 'Japan', 'Animation', 'Toei Animation',
     'Young, Stephanie', 'f', 'Nico Robin', '(voice: English version)', '{fight,based-on-comic}'),
    ('Saw II', 2005, 'movie', 'USA', 'Horror', 'Lionsgate', 'Bell, Tobin', 'm', 'Jigsaw', NULL,
     '{murder,gore,blood,sequel}'),
    ('Freddy vs. Jason', 2003, 'movie', 'USA', 'Horror', 'New Line Cinema', 'Englund, Robert', 'm', 'Freddy Krueger',
     NULL, '{murder,gore,violence,character-name-in-title}'),
    ('Birdemic: Shock and Terror', 2010, 'movie', 'USA', 'Horror', 'Moviehead Pictures', 'Bagh, Alan', 'm', 'Rod', NULL,
     '{death}'),
    ('The Money Man', 1998, 'episode', 'Sweden', 'Crime', 'Filmlance International AB', 'Haber, Peter', 'm',
     'Martin Beck', NULL, '{sequel,murder}');

ALTER TABLE famous ADD number serial;
SELECT max(id) AS last_title FROM title \gset

-- The ids of all rows that are added follow this one.
CREATE TEMP SEQUENCE added START 100000000;

INSERT INTO title (id, title, kind_id, production_year)
SELECT :last_title + number, title, k.id, year FROM famous JOIN kind_type k USING (kind) ORDER BY number;

INSERT INTO name (id, name, gender, name_pcode_cf)
SELECT nextval('added'), star, gender, left(star, 1) || '1' FROM famous GROUP BY star, gender ORDER BY star;

INSERT INTO char_name (id, name) SELECT nextval('added'), part FROM famous GROUP BY part ORDER BY part;

INSERT INTO keyword (id, keyword)
SELECT nextval('added'), word FROM famous, unnest(keywords) word
WHERE word NOT IN (SELECT keyword FROM keyword) GROUP BY word ORDER BY word;

INSERT INTO company_name (id, name, country_code)
SELECT nextval('added'), studio, CASE country WHEN 'USA' THEN '[us]' WHEN 'Japan' THEN '[jp]' ELSE '[se]' END
FROM famous WHERE studio NOT IN (SELECT name FROM company_name) GROUP BY studio, country ORDER BY studio;

CREATE TEMP TABLE known AS
SELECT famous.*, :last_title + number AS movie, n.id AS person, c.id AS role, s.id AS company
FROM famous JOIN name n ON n.name = star JOIN char_name c ON c.name = part JOIN company_name s ON s.name = studio
ORDER BY number;

INSERT INTO aka_name (id, person_id, name)
SELECT nextval('added'), person, split_part(star, ', ', 2) FROM known GROUP BY person, star ORDER BY person;

INSERT INTO person_info (id, person_id, info_type_id, info)
SELECT nextval('added'), person, i.id, 'Unknown' FROM known, info_type i
WHERE i.info IN ('mini biography', 'trivia', 'height') GROUP BY person, i.id ORDER BY person, i.id;

INSERT INTO cast_info
SELECT nextval('added'), own.person, movie, own.role, note, 1, r.id
FROM known, LATERAL (VALUES (person, role, credit, CASE gender WHEN 'f' THEN 'actress' ELSE 'actor' END),
                            (3 * number + 1, NULL, '(written by)', 'writer')) own (person, role, note, job)
JOIN role_type r ON r.role = job ORDER BY movie, r.id;

INSERT INTO movie_keyword
SELECT nextval('added'), movie, k.id FROM known JOIN keyword k ON keyword = ANY (keywords) ORDER BY movie, k.id;

INSERT INTO movie_companies
SELECT nextval('added'), movie, company, type, note
FROM known, LATERAL (VALUES (2, NULL), (1, format('(%s) (%s) (theatrical)', year, country)),
                            (1, format('(%s) (%s) (Blu-ray)', greatest(year, 2007), country))) own (type, note);

INSERT INTO movie_info
SELECT nextval('added'), movie, i.id, own.info
FROM known, LATERAL (VALUES ('release dates', format('%s:1 May %s', country, year)), ('genres', genre),
                            ('countries', country), ('budget', '$10,000')) own (type, info)
JOIN info_type i ON i.info = type ORDER BY movie, i.id;

INSERT INTO movie_info_idx
SELECT nextval('added'), movie, i.id, own.info
FROM known, LATERAL (VALUES ('rating', CASE WHEN title LIKE 'Birdemic%' THEN '1.8' ELSE '7.5' END), ('votes', '100000'),
                            ('bottom 10 rank', CASE WHEN title LIKE 'Birdemic%' THEN '5' END)) own (type, info)
JOIN info_type i ON i.info = type WHERE own.info IS NOT NULL ORDER BY movie, i.id;

INSERT INTO complete_cast SELECT nextval('added'), movie, 1, status FROM known, generate_series(3, 4) status;

INSERT INTO movie_link SELECT nextval('added'), movie, number, 1 FROM known WHERE 'sequel' = ANY (keywords);

DROP TABLE famous, known;
DROP SEQUENCE added;
