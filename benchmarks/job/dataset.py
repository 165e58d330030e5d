"""Filling a database with the benchmark's tables: from the published CSV files, or generated."""

import re
from pathlib import Path

import psycopg
from psycopg import sql

from scripts import CHECKOUT
from scripts.cli import Failure, say
from scripts.harness.session import Session

SQL_FOLDER = CHECKOUT / "pg_regress/sql/job"
CHUNK_BYTES = 1 << 20
# A quote inside a field, escaped in each of the two ways. Neither can be the end of a field.
BACKSLASHED_QUOTE = re.compile(rb'[^\\]\\"[^,"\r\n]')
DOUBLED_QUOTE = re.compile(rb'[^\\,"\n]""[^,\r\n]')


def script(name: str) -> str:
    return (SQL_FOLDER / f"{name}.sql").read_text(encoding="utf-8")


def csv_files(folder: Path) -> dict[str, Path]:
    """The file of each table. All must be there."""
    if not folder.is_dir():
        raise Failure(f"IMDB={folder} is not a folder; unpack imdb.tgz and name its folder")
    tables = re.findall(r"^CREATE TABLE (\w+)", script("schema"), re.MULTILINE)
    files = {table: folder / f"{table}.csv" for table in sorted(tables)}
    if missing := [path.name for path in files.values() if not path.is_file()]:
        raise Failure(f"{folder} lacks {', '.join(missing)}")
    return files


def generate(session: Session, scale: int) -> None:
    say(f"Generating data at scale {scale}")
    scripts = "".join(map(script, ["schema", "data", "famous"]))
    session.cluster.psql(scripts, session.info.dbname, scale=scale)
    _index(session)


def load(session: Session, files: dict[str, Path]) -> None:
    session.cluster.psql(script("schema"), session.info.dbname)
    escape = _escape_character(files)
    for table, path in files.items():
        try:
            say(f"Loaded {table}: {_copy(session, table, path, escape):,} rows")
        except psycopg.DataError as error:
            raise Failure(f"cannot load {path}: {error}") from error
    _index(session)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(CHUNK_BYTES)


def _escape_character(files: dict[str, Path]) -> str:
    r"""The published files write a quote as \", and a copy exported again has "" instead."""
    heads = b"\n".join(map(_head, files.values()))
    if len(DOUBLED_QUOTE.findall(heads)) > len(BACKSLASHED_QUOTE.findall(heads)):
        say('These files double their quotes, unlike the published ones; reading "" as a quote')
        return '"'
    return "\\"


def _copy(session: Session, table: str, path: Path, escape: str) -> int:
    head = _head(path)
    unmarked = head.removeprefix(b"\xef\xbb\xbf")
    has_header = re.match(rb'"?id"?,', unmarked, re.IGNORECASE) is not None
    command = sql.SQL("COPY {} FROM STDIN (FORMAT csv, ESCAPE {}, HEADER {})").format(
        sql.Identifier(table), escape, has_header
    )
    with path.open("rb") as file, session.cursor() as cursor:
        file.seek(len(head) - len(unmarked))
        with cursor.copy(command) as copy:
            while chunk := file.read(CHUNK_BYTES):
                copy.write(chunk)
        return cursor.rowcount


def _index(session: Session) -> None:
    say("Indexing and analysing")
    session.cluster.psql(script("indexes"), session.info.dbname)
