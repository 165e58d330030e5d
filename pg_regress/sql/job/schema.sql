-- The 21 tables of the Join Order Benchmark, with columns in the order of its CSV files.
-- Keys and indexes are in indexes.sql, to be added after loading.

-- Titles
CREATE TABLE title (id int, title text, imdb_index varchar, kind_id int, production_year int,
    imdb_id int, phonetic_code varchar, episode_of_id int, season_nr int, episode_nr int,
    series_years varchar, md5sum varchar);
CREATE TABLE aka_title (id int, movie_id int, title text, imdb_index varchar, kind_id int,
    production_year int, phonetic_code varchar, episode_of_id int, season_nr int, episode_nr int,
    note text, md5sum varchar);
CREATE TABLE kind_type (id int, kind varchar);
CREATE TABLE movie_link (id int, movie_id int, linked_movie_id int, link_type_id int);
CREATE TABLE link_type (id int, link varchar);
CREATE TABLE movie_keyword (id int, movie_id int, keyword_id int);
CREATE TABLE keyword (id int, keyword text, phonetic_code varchar);
CREATE TABLE movie_info (id int, movie_id int, info_type_id int, info text, note text);
CREATE TABLE movie_info_idx (LIKE movie_info);
CREATE TABLE info_type (id int, info varchar);

-- People
CREATE TABLE name (id int, name text, imdb_index varchar, imdb_id int, gender varchar,
    name_pcode_cf varchar, name_pcode_nf varchar, surname_pcode varchar, md5sum varchar);
CREATE TABLE aka_name (id int, person_id int, name text, imdb_index varchar,
    name_pcode_cf varchar, name_pcode_nf varchar, surname_pcode varchar, md5sum varchar);
CREATE TABLE person_info (id int, person_id int, info_type_id int, info text, note text);
CREATE TABLE cast_info (id int, person_id int, movie_id int, person_role_id int, note text,
    nr_order int, role_id int);
CREATE TABLE role_type (id int, role varchar);
CREATE TABLE char_name (id int, name text, imdb_index varchar, imdb_id int,
    name_pcode_nf varchar, surname_pcode varchar, md5sum varchar);
CREATE TABLE complete_cast (id int, movie_id int, subject_id int, status_id int);
CREATE TABLE comp_cast_type (LIKE kind_type);

-- Companies
CREATE TABLE company_name (id int, name text, country_code varchar, imdb_id int,
    name_pcode_nf varchar, name_pcode_sf varchar, md5sum varchar);
CREATE TABLE movie_companies (id int, movie_id int, company_id int, company_type_id int, note text);
CREATE TABLE company_type (LIKE kind_type);
