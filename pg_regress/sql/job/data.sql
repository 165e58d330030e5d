-- Invented data for the tables of schema.sql. The psql variable `scale` multiplies the row counts.
--
-- Every value is a hash of a row's id, so the data is the same on every server. At scale 1 no
-- table is larger than ANALYZE's sample of 30,000 rows, so the statistics are the same too.
--
-- Skew: the first titles, people, companies and words are referred to far more than the last.
-- Correlation: a title's country, year and genre show in its companies, notes, release dates and
-- cast; its saga shows in its name, keywords and characters; a first name follows gender.
--
-- Kinds, countries, notes and the commonest keywords are written as IMDB writes them, in about the
-- order of their frequency there. So the benchmark's own queries find rows, with those of famous.sql.

SELECT 6000 * :scale AS titles, 9000 * :scale AS people, 2000 * :scale AS companies,
       2500 * :scale AS keywords, 7000 * :scale AS characters \gset

CREATE SCHEMA generator;
SET search_path = public, generator;

-- Uniform in [0, 1). Each `what` is a stream of its own.
CREATE FUNCTION generator.draw(id int, what text) RETURNS float8 IMMUTABLE
    RETURN (hashint4extended(id, hashtext(what)) & 4294967295)::float8 / 4294967296;

-- From 1 to n, with the first tenth drawn about a third of the time.
CREATE FUNCTION generator.skewed(id int, what text, n int) RETURNS int IMMUTABLE
    RETURN 1 + floor(n * draw(id, what) * draw(id, what))::int;

-- The same, but none is drawn more than 4 times as often as the average. Joins multiply the
-- references to a title, so a title with hundreds of each kind would outweigh all the others.
CREATE FUNCTION generator.popular(id int, what text, n int) RETURNS int IMMUTABLE
    RETURN 1 + floor(n * draw(id, what) * (0.02 + 0.98 * draw(id, what || ' again')))::int;

CREATE FUNCTION generator.pick(id int, what text, VARIADIC choices text[]) RETURNS text IMMUTABLE
    RETURN choices[skewed(id, what, cardinality(choices))];

CREATE FUNCTION generator.sometimes(id int, what text, share float8, part text) RETURNS text
    IMMUTABLE RETURN CASE WHEN draw(id, what) < share THEN part END;

CREATE TABLE generator.vocabulary AS
SELECT rank, string_agg(pick(rank * 4 + i, 'onset', 'r', 'l', 'm', 't', 'k', 's', 'n', 'd', 'b',
                             'v', 'g', 'h', 'j', 'st', 'br', 'ch', 'f', 'th')
                        || pick(rank * 4 + i, 'rhyme', 'a', 'e', 'o', 'i', 'an', 'er', 'u', 'el',
                                'on', 'is', 'ar', 'é', 'y'), '' ORDER BY i) AS word
FROM generate_series(1, 5000) rank, generate_series(1, 2 + rank % 2) i
GROUP BY rank;
ALTER TABLE vocabulary ADD PRIMARY KEY (rank);

-- Skewed twice over, which is about as steep as the words of a language.
CREATE FUNCTION generator.word(id int, what text) RETURNS text STABLE
    RETURN (SELECT word FROM vocabulary
            WHERE rank = 1 + floor(skewed(id, what, 4999) * draw(id, what))::int);

CREATE FUNCTION generator.proper(id int, what text) RETURNS text STABLE
    RETURN upper(left(word(id, what), 1)) || substr(word(id, what), 2);

-- A third of all titles and companies are American, so that country is listed several times.
CREATE TABLE generator.home AS
SELECT id::int, split_part(label, ' ', 1) AS country, split_part(label, ' ', 2) AS code,
       split_part(label, ' ', 3) AS language, split_part(label, ' ', 4) AS form
FROM unnest(array_fill('USA [us] English Inc.'::text, ARRAY[4]) || ARRAY[
    'UK [gb] English Ltd.', 'Germany [de] German GmbH', 'France [fr] French SARL',
    'Japan [jp] Japanese K.K.', 'India [in] Hindi Ltd.', 'Italy [it] Italian S.p.A.',
    'Spain [es] Spanish S.A.', 'Canada [ca] English Inc.', 'Sweden [se] Swedish AB',
    'Netherlands [nl] Dutch B.V.', 'Russia [ru] Russian OOO', 'Denmark [dk] Danish ApS',
    'Brazil [br] Portuguese Ltda.', 'Poland [pl] Polish S.A.', 'Norway [no] Norwegian AS',
    'Bulgaria [bg] Bulgarian OOD']) WITH ORDINALITY listed (label, id);
SELECT count(*) AS homes FROM home \gset

CREATE FUNCTION generator.country(id int, what text) RETURNS text STABLE
    RETURN (SELECT country FROM home WHERE home.id = popular(country.id, what, :homes));

CREATE FUNCTION generator.saga(id int) RETURNS text IMMUTABLE
    RETURN sometimes(id, 'in a saga', 0.03, pick(id, 'saga', 'Iron Comet', 'Night Harbour',
        'Paper Dragon', 'Captain Marrow', 'Silver Orchard', 'Doctor Tide', 'Glass Kingdom'));

CREATE FUNCTION generator.listed(VARIADIC names text[]) RETURNS TABLE (id bigint, label text)
    IMMUTABLE LANGUAGE sql AS 'SELECT n, s FROM unnest(names) WITH ORDINALITY u (s, n)';

INSERT INTO kind_type SELECT * FROM listed('movie', 'episode', 'tv series', 'tv movie',
                                           'video movie', 'video game');
INSERT INTO role_type SELECT * FROM listed('actor', 'actress', 'producer', 'writer', 'director',
                                           'editor', 'costume designer');
INSERT INTO company_type SELECT * FROM listed('distributors', 'production companies');
INSERT INTO comp_cast_type SELECT * FROM listed('cast', 'crew', 'complete', 'complete+verified');
INSERT INTO link_type SELECT * FROM listed('follows', 'followed by', 'references', 'features',
                                           'referenced in', 'featured in', 'remake of');
INSERT INTO info_type SELECT * FROM listed('release dates', 'genres', 'countries', 'plot',
                                           'rating', 'votes', 'mini biography', 'trivia', 'height',
                                           'languages', 'budget', 'top 250 rank', 'bottom 10 rank');

-- What the other tables agree on about a title. Each four are a series, of one kind and country.
CREATE TABLE generator.film AS
SELECT id, country, 2014 - skewed(id, 'year', 80) AS year, saga(id),
       CASE WHEN country = 'Japan' AND draw(series, 'drawn') < 0.6 THEN 'Animation'
            ELSE pick(series, 'genre', 'Drama', 'Comedy', 'Documentary', 'Action', 'Thriller',
                      'Horror', 'Animation', 'Crime', 'Family', 'Sci-Fi', 'War', 'Western') END AS genre
FROM generate_series(1, :titles) id, LATERAL (SELECT (id - 1) / 4) own (series),
     country(series, 'country');

-- The links of each kind from other tables to titles, `per_title` of them for each on average.
CREATE FUNCTION generator.links(what text, per_title float8)
    RETURNS TABLE (id int, movie int, country text, year int, saga text, genre text) STABLE
BEGIN ATOMIC
    SELECT i, f.*
    FROM (SELECT count(*)::int FROM film) total (n), generate_series(1, (n * per_title)::int) i,
         film f
    WHERE f.id = popular(i, what, n)
    ORDER BY f.id, i;
END;

INSERT INTO title (id, title, kind_id, production_year, episode_nr)
SELECT id, concat_ws(' ', sometimes(id, 'article', 0.2, 'The'),
                     sometimes(id, 'English', 0.15, CASE WHEN genre IN ('Horror', 'Thriller', 'Crime')
                         THEN pick(id, 'dark', 'Dead', 'Murder', 'Blood', 'Night', 'Vampire', 'Mord')
                         ELSE pick(id, 'light', 'Love', 'Life', 'Man', 'Day', 'Story', 'Movie', 'Money',
                                   'Champion', 'Loser') END),
                     proper(id, 'title'),
                     sometimes(id, 'second', 0.7, proper(id, 'title 2')), 'and the ' || saga,
                     sometimes(id, 'sequel', CASE WHEN saga IS NULL THEN 0.01 ELSE 0.6 END,
                               'Part ' || 1 + skewed(id, 'part', 5))),
       kind, year, CASE WHEN kind = 2 THEN skewed(id, 'episode', 150) END
FROM film, LATERAL (SELECT CASE WHEN saga IS NULL THEN skewed((id - 1) / 4, 'kind', 6) ELSE 1 END) own (kind)
ORDER BY id;

INSERT INTO aka_title (id, movie_id, title, kind_id, production_year, note)
SELECT id, movie, concat_ws(': ', saga, proper(id, 'aka')), 1, year,
       format('(%s)', country(id, 'aka country'))
FROM links('aka', 0.4);

INSERT INTO name (id, name, gender, name_pcode_cf)
SELECT id, surname || ', '
           || CASE id % 3 WHEN 0 THEN pick(id, 'hers', 'Anna', 'Maria', 'Ingrid', 'Yuki', 'Angela', 'Yoko')
                          ELSE pick(id, 'his', 'John', 'Robert', 'Peter', 'Luis', 'Anton', 'Tim', 'Kenji',
                                    'Bert') END
           || coalesce(sometimes(id, 'middle', 0.5, ' ' || proper(id, 'middle name')), ''),
       CASE id % 3 WHEN 0 THEN 'f' ELSE 'm' END,
       left(surname, 1) || skewed(id, 'code', 666)
FROM generate_series(1, :people) id,
     coalesce(sometimes(id, 'common', 0.1, pick(id, 'which', 'Smith', 'Anderson', 'Brown', 'Davis',
                                                'Zhang', 'Xu')), proper(id, 'surname')) surname;

INSERT INTO aka_name (id, person_id, name)
SELECT i, n.id, split_part(n.name, ', ', 2) || ' ' || proper(i, 'alias')
FROM generate_series(1, :people / 3) i JOIN name n ON n.id = popular(i, 'aliased', :people)
ORDER BY i;

INSERT INTO person_info (id, person_id, info_type_id, info, note)
SELECT id, popular(id, 'subject', :people), 7 + id % 3,
       format('Born in %s, %s. Studied %s and %s%s.', proper(id, 'town'), country(id, 'born'),
              word(id, 'study'), word(id, 'study 2'),
              sometimes(id, 'prize', 0.008, ', and won the Golden Heron award')),
       sometimes(id, 'signed', 0.2,
                 coalesce(sometimes(id, 'prolific', 0.3, pick(id, 'who', 'Anonymous', 'Volker Boehm')),
                          proper(id, 'biographer')))
FROM generate_series(1, :people) id;

-- The first characters and keywords belong to the sagas.
INSERT INTO char_name (id, name)
SELECT id, concat_ws(' ', sometimes(id, 'rank', 0.2, pick(id, 'job', 'Dr.', 'Officer', 'Nurse',
                                                          'Young', 'Man', 'Woman', 'Policeman',
                                                          'Sheriff', 'Professor')),
                     proper(id, 'character'),
                     CASE WHEN id <= :characters / 200 THEN 'the Masked Avenger' END)
FROM generate_series(1, :characters) id;

INSERT INTO keyword (id, keyword)
SELECT id, concat_ws('-', word(id, 'keyword'), word(id, 'keyword 2'),
                     CASE WHEN id <= :keywords / 200 THEN 'comic-book-hero'
                          ELSE sometimes(id, 'theme', 0.05, pick(id, 'which', 'murder', 'love',
                                                                 'revenge', 'sequel')) END)
FROM generate_series(1, :keywords) id;

-- A quarter of all uses go to these few.
CREATE TABLE generator.common_keyword AS
SELECT :keywords + id::int AS id, label FROM listed(
    'character-name-in-title', 'based-on-novel', 'murder', 'female-nudity', 'death', 'violence',
    'sequel', 'blood', 'revenge', 'hospital', 'fight', 'gore', 'tv-special', 'martial-arts', 'hero',
    'based-on-comic', 'superhero', 'second-part', 'computer-animation', 'murder-in-title',
    'hand-to-hand-combat', 'marvel-comics', 'nerd', 'alienation', 'loner', 'laser', 'dignity');
INSERT INTO keyword (id, keyword) TABLE common_keyword;

INSERT INTO movie_keyword
SELECT id, movie,
       CASE WHEN saga IS NOT NULL AND id % 2 = 0 THEN skewed(id, 'tag', :keywords / 200)
            WHEN genre IN ('Horror', 'Thriller', 'Crime') AND draw(id, 'dark') < 0.25
            THEN (SELECT c.id FROM common_keyword c
                  WHERE label = pick(l.id, 'tag', 'murder', 'death', 'blood', 'violence', 'gore'))
            WHEN draw(id, 'common') < 0.25
            THEN :keywords + skewed(id, 'tag', (SELECT count(*)::int FROM common_keyword))
            ELSE :keywords + 1 - skewed(id, 'tag', :keywords) END
FROM links('keyword', 3) l;

INSERT INTO cast_info
SELECT id, person, movie,
       CASE WHEN job = 2 AND draw(id, 'on screen') < 0.01 THEN skewed(id, 'part', :characters)
            WHEN job > 1 THEN NULL
            WHEN saga IS NOT NULL AND id % 3 = 0 THEN skewed(id, 'part', :characters / 200)
            ELSE :characters + 1 - skewed(id, 'part', :characters) END,
       nullif(concat_ws(' ',
           CASE WHEN job = 1 AND genre = 'Animation'
                THEN CASE WHEN country = 'Japan' AND id % 2 = 0 THEN '(voice: English version)'
                          WHEN id % 20 = 1 THEN '(voice: Japanese version)' ELSE '(voice)' END
                WHEN job = 2 THEN pick(id, 'credit', '(producer)', '(executive producer)')
                WHEN job = 3 THEN pick(id, 'credit', '(writer)', '(screenplay)', '(story)', '(written by)',
                                       '(novel)', '(head writer)', '(story editor)') END,
           sometimes(id, 'billed', 0.15, format('(as %s)', proper(id, 'billing'))),
           sometimes(id, 'uncredited', 0.04, '(uncredited)')), ''),
       skewed(id, 'order', 40),
       CASE WHEN job > 3 THEN 4 + skewed(id, 'craft', 3) WHEN job > 1 THEN job + 1
            WHEN person % 3 = 0 THEN 2 ELSE 1 END
FROM links('cast', 5),
     LATERAL (SELECT popular(id, 'person', :people), skewed(id, 'job', 4)) drawn (person, job);

INSERT INTO complete_cast
SELECT id, movie, skewed(id, 'subject', 2), 2 + skewed(id, 'status', 2) FROM links('complete', 0.5);

-- A title follows one of its own series.
INSERT INTO movie_link
SELECT id, movie,
       CASE WHEN link <= 2 THEN (movie - 1) / 4 * 4 + 1 + movie % 4 ELSE skewed(id, 'linked', :titles) END,
       link
FROM links('link', 0.5),
     LATERAL (SELECT CASE WHEN saga IS NULL THEN skewed(id, 'link', 7) ELSE 1 + id % 2 END) own (link);

-- Company ids take turns among the homes, so a title can find a company of its own country. The first are the largest.
INSERT INTO company_name (id, name, country_code)
SELECT i, coalesce((ARRAY['Warner Bros.', '20th Century Fox Home Entertainment', 'Lionsgate', 'YouTube'])[i],
                   concat_ws(' ', CASE WHEN i <= :companies / 50 THEN 'Northlight' END, proper(i, 'firm'),
                             CASE WHEN i <= :companies / 50 THEN 'Brothers Studios'
                                  ELSE pick(i, 'trade', 'Films', 'Productions', 'Pictures', 'Television',
                                            'Home Video', 'Filmverleih') END,
                             sometimes(i, 'form', 0.3, form))), code
FROM generate_series(1, :companies) i JOIN home ON home.id = 1 + (i - 1) % :homes
ORDER BY i;

-- A distributor is of the country that it sells in, and a production company of the title's.
INSERT INTO movie_companies
SELECT l.id, movie,
       CASE WHEN is_online AND l.id % 8 = 0 THEN 4
            ELSE :homes * (skewed(l.id, 'company', :companies / :homes) - 1)
                 + (SELECT home.id FROM home WHERE home.country = market ORDER BY (home.id + l.id / 2) % 4 LIMIT 1) END,
       1 + l.id % 2,
       CASE WHEN l.id % 2 = 1 AND draw(l.id, 'sells too') > 0.01
            THEN sometimes(l.id, 'noted', 0.2, pick(l.id, 'deal', '(co-production)', '(presents)',
                                                    '(in association with)',
                                                    '(presents) (as Metro-Goldwyn-Mayer Pictures)'))
            WHEN is_online THEN format('(%s) (worldwide) (streaming) (%s)', year, word(l.id, 'service'))
            ELSE format('(%s) (%s) (%s)', year + skewed(l.id, 'delay', 4) - 1, market,
                        CASE WHEN year > 1998 THEN pick(l.id, 'medium', 'DVD', 'TV', 'theatrical', 'Blu-ray')
                             ELSE pick(l.id, 'medium', 'theatrical', 'TV', 'VHS') END) END
FROM links('companies', 3) l,
     LATERAL (SELECT l.id % 2 = 0 AND year > 2005 AND draw(l.id, 'online') < 0.05,
                     CASE WHEN l.id % 2 = 0 AND draw(l.id, 'abroad') < 0.4 THEN country(l.id, 'market')
                          ELSE l.country END) own (is_online, market)
ORDER BY movie, l.id;

INSERT INTO movie_info
SELECT id, movie, CASE WHEN kind < 4 THEN 1 + kind WHEN id % 25 = 4 THEN 11 ELSE 10 END,
       CASE WHEN kind = 0
            THEN format('%s:%s %s %s',
                        coalesce(sometimes(id, 'abroad', 0.4, country(id, 'market')), country),
                        1 + id / 5 % 28, pick(id, 'month', 'October', 'May', 'January',
                                              'March', 'December', 'July'), year)
            WHEN kind = 1 THEN genre
            WHEN kind = 2 THEN country
            WHEN kind = 3
            THEN format('A %s of %s meets a %s%s.', word(id, 'hero'), proper(id, 'place'),
                        word(id, 'foe'), CASE WHEN genre = 'Horror' AND draw(id, 'haunted') < 0.5
                                              THEN ' in a haunted house at midnight' END)
            WHEN id % 25 = 4 THEN format('$%s,000', skewed(id, 'budget', 999))
            ELSE (SELECT language FROM home WHERE home.country = l.country LIMIT 1) END,
       CASE WHEN kind = 0
            THEN coalesce(sometimes(id, 'online', CASE WHEN year > 1997 THEN 0.05 END, '(internet)'),
                          sometimes(id, 'festival', 0.2,
                                    format('(%s Film Festival)', proper(id, 'city')))) END
FROM links('info', 4.9) l, mod(id, 5) kind;

-- The titles that are referred to most also get the most votes.
INSERT INTO movie_info_idx
SELECT 2 * id + kind, id, 5 + kind,
       CASE kind WHEN 0 THEN round((9.5 - 8.5 * draw(id, 'rating') * sqrt(draw(id, 'taste')))::numeric, 1)
                 ELSE 5 + 20 * :titles / id END
FROM film, generate_series(0, 1) kind
WHERE draw(id, 'rated') < 0.6
ORDER BY 1;

-- The two lists are of the best and the worst among the tenth with the most votes.
INSERT INTO movie_info_idx
SELECT 2 * :titles + 1 + row_number() OVER (ORDER BY best), movie_id,
       CASE WHEN best <= 250 THEN 12 ELSE 13 END, CASE WHEN best <= 250 THEN best ELSE worst END
FROM (SELECT movie_id, row_number() OVER (ORDER BY info DESC, id), row_number() OVER (ORDER BY info, id DESC)
      FROM movie_info_idx WHERE info_type_id = 5 AND movie_id <= :titles / 10) ranked (movie_id, best, worst)
WHERE best <= 250 OR worst <= 10;

RESET search_path;
SET client_min_messages = warning;
DROP SCHEMA generator CASCADE;
RESET client_min_messages;
