"""Books and their loans, in which the books that match a pattern do not join like the others."""

from support import build, q_error

BOOKS = 4000
# One book in fifty is a zebra's. Each of those is lent 60 times, always late, and stands on one of
# two shelves. Half of the others are lent twice, and half never.
ZEBRA = "b.title LIKE '%zebra%'"
PAIR = f"book b JOIN loan l ON l.book_id = b.id WHERE {ZEBRA}"
BOOK_ROWS = f"""
    SELECT id, left(md5(id::text), 8) || CASE WHEN id % 50 = 0 THEN ' zebra ' ELSE ' ' END
               || CASE WHEN id % 10 = 1 THEN 'dusty' ELSE 'new' END AS title,
           CASE WHEN id % 50 = 0 THEN id / 50 % 2 ELSE id % 200 END AS shelf_id
    FROM generate_series(1, {BOOKS}) id"""
LOAN_ROWS = f"""
    SELECT book_id, (book_id * 7 + n) % 500 AS reader_id, book_id % 50 = 0 AS is_late,
           CASE WHEN book_id % 50 = 0 THEN 'torn ' ELSE 'fine ' END || n AS remark
    FROM generate_series(1, {BOOKS}) book_id,
         generate_series(1, CASE WHEN book_id % 50 = 0 THEN 60 ELSE 2 - book_id % 2 * 2 END) n
    ORDER BY md5(book_id || ' ' || n)"""


def create(db, key_type: str = "int", loan_options: str = "") -> None:
    db.execute(f"""
        SELECT set_config(name, 'off', false) FROM pg_settings
        WHERE name = 'enable_self_join_elimination';
        CREATE TABLE shelf AS SELECT id, CASE WHEN id < 2 THEN 'zoo' ELSE 'room ' || id END AS room
        FROM generate_series(0, 199) id;
        CREATE TABLE book AS {BOOK_ROWS};
        CREATE TABLE loan (book_id {key_type}, reader_id int, is_late bool, remark text)
        {loan_options};
        ALTER TABLE shelf ADD PRIMARY KEY (id);
        ALTER TABLE book ADD PRIMARY KEY (id);
        CREATE INDEX ON loan (book_id)""")


def fill(db, profiles: tuple[str, ...] = ("loan", "shelf")) -> None:
    db.execute(f"INSERT INTO loan {LOAN_ROWS}; ANALYZE")
    build(db, "book", "title")
    for table in profiles:
        db.execute("SELECT build_like_profile(%s)", [table])


def profiled(db) -> None:
    create(db)
    fill(db)


def planned(db, source: str = PAIR) -> int:
    return db.estimate(f"SELECT FROM {source}")


def apart(db, source: str = PAIR) -> int:
    """The estimate with the scans' rows as we have them, and the joins left to the planner."""
    db.set("like_stats.joins", "off")
    estimate = planned(db, source)
    db.set("like_stats.joins", "on")
    return estimate


def count(db, source: str = PAIR) -> int:
    return db.value(f"SELECT count(*) FROM {source}")


def is_followed(db, source: str = PAIR, within: float = 1.3) -> bool:
    """Whether the estimate is about right, for a join that the planner alone gets wrong."""
    truth = count(db, source)
    assert q_error(apart(db, source), truth) > 1.8, f"the planner estimates this well: {source}"
    return q_error(planned(db, source), truth) < within


def is_left_alone(db, source: str = PAIR) -> bool:
    return planned(db, source) == apart(db, source)
