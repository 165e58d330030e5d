-- Queries on the data of data.sql in the manner of the Join Order Benchmark: joins of 4 to 17
-- tables around `title`, with LIKE filters, reduced to a row. Each is a view in the schema `query`.
CREATE SCHEMA query;

CREATE VIEW query.saga_keywords AS
SELECT count(*), min(t.title) AS title, min(k.keyword) AS keyword
FROM title t, kind_type kt, movie_keyword mk, keyword k
WHERE t.title LIKE '%Iron Comet%' AND kt.kind = 'movie' AND k.keyword LIKE '%hero%'
  AND kt.id = t.kind_id AND mk.movie_id = t.id AND k.id = mk.keyword_id;

CREATE VIEW query.streamed_ratings AS
SELECT count(*), min(t.title) AS title, max(mx.info) AS rating
FROM title t, movie_companies mc, movie_info_idx mx, info_type it
WHERE mc.note LIKE '%(worldwide)%' AND mc.note LIKE '%(streaming)%' AND it.info = 'rating'
  AND mc.movie_id = t.id AND mx.movie_id = t.id AND it.id = mx.info_type_id;

CREATE VIEW query.co_productions AS
SELECT count(*), min(t.title) AS title, min(cn.name) AS company
FROM title t, movie_companies mc, company_type ct, company_name cn, movie_info mi
WHERE ct.kind = 'production companies' AND mc.note NOT LIKE '%(in association%'
  AND (mc.note LIKE '%(co-production)%' OR mc.note LIKE '%(presents)%')
  AND cn.name LIKE '%Film%' AND mi.info LIKE 'Germany:%200%'
  AND mc.movie_id = t.id AND ct.id = mc.company_type_id AND cn.id = mc.company_id
  AND mi.movie_id = t.id;

CREATE VIEW query.studio_horror AS
SELECT count(*), min(t.title) AS title, min(cn.name) AS studio
FROM title t, movie_companies mc, company_name cn, movie_info mi, info_type it
WHERE cn.name LIKE 'Northlight%' AND cn.name LIKE '%Brothers%'
  AND it.info = 'plot' AND mi.info LIKE '%haunted%' AND mi.info LIKE '%midnight%'
  AND mc.movie_id = t.id AND cn.id = mc.company_id AND mi.movie_id = t.id
  AND it.id = mi.info_type_id;

CREATE VIEW query.masked_heroes AS
SELECT count(*), min(chn.name) AS hero, min(n.name) AS player
FROM title t, cast_info ci, char_name chn, name n, movie_keyword mk, keyword k
WHERE chn.name LIKE '%Masked%' AND chn.name LIKE '%Avenger%' AND k.keyword LIKE '%comic-book%'
  AND ci.movie_id = t.id AND chn.id = ci.person_role_id AND n.id = ci.person_id
  AND mk.movie_id = t.id AND k.id = mk.keyword_id;

CREATE VIEW query.prize_winners AS
SELECT count(*), min(n.name) AS winner, min(t.title) AS title
FROM title t, cast_info ci, name n, person_info pi, movie_companies mc, company_name cn
WHERE pi.info LIKE '%Golden Heron%' AND pi.info LIKE '%award%' AND n.name_pcode_cf NOT LIKE 'Z%'
  AND cn.name LIKE '%Northlight%Studios%'
  AND ci.movie_id = t.id AND n.id = ci.person_id AND pi.person_id = n.id
  AND mc.movie_id = t.id AND cn.id = mc.company_id;

CREATE VIEW query.dubbing_actresses AS
SELECT count(*), min(an.name) AS alias, min(t.title) AS title
FROM title t, cast_info ci, role_type rt, name n, aka_name an, movie_companies mc, company_name cn
WHERE ci.note LIKE '%(voice%' AND ci.note LIKE '%English version%' AND rt.role = 'actress'
  AND n.name LIKE '%An%' AND n.name NOT LIKE '%Angela%' AND cn.country_code = '[jp]'
  AND mc.note LIKE '%(Japan)%' AND mc.note NOT LIKE '%(VHS)%'
  AND ci.movie_id = t.id AND rt.id = ci.role_id AND n.id = ci.person_id AND an.person_id = n.id
  AND mc.movie_id = t.id AND cn.id = mc.company_id;

CREATE VIEW query.online_releases AS
SELECT count(*), min(mi.info) AS released, min(alt.title) AS also_known_as
FROM title t, aka_title alt, movie_info mi, info_type it, movie_companies mc, company_name cn,
     movie_keyword mk, keyword k
WHERE it.info = 'release dates' AND mi.note LIKE '%internet%' AND mi.info LIKE 'USA:% 20%'
  AND mc.note LIKE '%(20%)%' AND mc.note LIKE '%(DVD)%' AND t.production_year > 2000
  AND alt.movie_id = t.id AND mi.movie_id = t.id AND it.id = mi.info_type_id
  AND mc.movie_id = t.id AND cn.id = mc.company_id AND mk.movie_id = t.id AND k.id = mk.keyword_id;

CREATE VIEW query.saga_sequels AS
SELECT count(*), min(t.title) AS sequel, min(earlier.title) AS original
FROM title t, movie_link ml, link_type lt, title earlier, movie_companies mc, company_name cn,
     cast_info ci, name n, role_type rt
WHERE t.title LIKE '% and the %' AND t.title LIKE '%Part %' AND lt.link LIKE '%follow%'
  AND (cn.name LIKE '%Pictures%' OR cn.name LIKE '%Films%') AND rt.role = 'director'
  AND ml.movie_id = t.id AND lt.id = ml.link_type_id AND earlier.id = ml.linked_movie_id
  AND mc.movie_id = t.id AND cn.id = mc.company_id
  AND ci.movie_id = t.id AND n.id = ci.person_id AND rt.id = ci.role_id;

CREATE VIEW query.festival_writers AS
SELECT count(*), min(n.name) AS writer, min(mi.note) AS festival
FROM title t, movie_info mi, info_type it, movie_info_idx mx, info_type scored, cast_info ci,
     name n, movie_keyword mk, keyword k, complete_cast cc, comp_cast_type status
WHERE it.info = 'release dates' AND mi.note LIKE '%Film Festival)' AND scored.info = 'votes'
  AND (ci.note LIKE '(screenplay)%' OR ci.note LIKE '(story)%') AND n.name LIKE '%, John%'
  AND (k.keyword LIKE '%murder' OR k.keyword LIKE '%revenge') AND status.kind LIKE 'complete%'
  AND mi.movie_id = t.id AND it.id = mi.info_type_id
  AND mx.movie_id = t.id AND scored.id = mx.info_type_id
  AND ci.movie_id = t.id AND n.id = ci.person_id AND mk.movie_id = t.id AND k.id = mk.keyword_id
  AND cc.movie_id = t.id AND status.id = cc.status_id;

CREATE VIEW query.linked_studios AS
SELECT count(*), min(cn1.name) AS first_studio, min(cn2.name) AS second_studio
FROM movie_link ml, link_type lt,
     title t1, kind_type kt1, movie_companies mc1, company_name cn1, movie_info_idx mx1, info_type it1,
     title t2, kind_type kt2, movie_companies mc2, company_name cn2, movie_info_idx mx2, info_type it2
WHERE lt.link LIKE 're%' AND cn1.name LIKE '%Brothers Studios%' AND cn2.name LIKE '%Film%'
  AND mc2.note LIKE '%(TV)%' AND it1.info = 'rating' AND it2.info = 'rating' AND mx2.info > '6'
  AND kt1.kind = 'movie' AND kt2.kind NOT LIKE 'video%'
  AND lt.id = ml.link_type_id AND t1.id = ml.movie_id AND t2.id = ml.linked_movie_id
  AND kt1.id = t1.kind_id AND mc1.movie_id = t1.id AND cn1.id = mc1.company_id
  AND mx1.movie_id = t1.id AND it1.id = mx1.info_type_id
  AND kt2.id = t2.kind_id AND mc2.movie_id = t2.id AND cn2.id = mc2.company_id
  AND mx2.movie_id = t2.id AND it2.id = mx2.info_type_id;

CREATE VIEW query.hero_biographies AS
SELECT count(*), min(n.name) AS player, min(chn.name) AS hero, min(t.title) AS title
FROM title t, kind_type kt, cast_info ci, role_type rt, char_name chn, name n, aka_name an,
     person_info pi, info_type about, movie_info mi, info_type it, movie_companies mc,
     company_name cn, movie_keyword mk, keyword k, complete_cast cc, comp_cast_type status
WHERE t.title LIKE '%and the%' AND kt.kind = 'movie' AND rt.role LIKE 'act%'
  AND chn.name LIKE '%the Masked%' AND an.name LIKE '%a%' AND about.info = 'mini biography'
  AND it.info = 'release dates' AND (mi.info LIKE 'USA:%' OR mi.info LIKE 'UK:%')
  AND cn.name NOT LIKE '%Video%' AND k.keyword LIKE '%-hero' AND status.kind LIKE '%complete%'
  AND kt.id = t.kind_id AND ci.movie_id = t.id AND rt.id = ci.role_id
  AND chn.id = ci.person_role_id AND n.id = ci.person_id AND an.person_id = n.id
  AND pi.person_id = n.id AND about.id = pi.info_type_id
  AND mi.movie_id = t.id AND it.id = mi.info_type_id
  AND mc.movie_id = t.id AND cn.id = mc.company_id AND mk.movie_id = t.id AND k.id = mk.keyword_id
  AND cc.movie_id = t.id AND status.id = cc.status_id;
