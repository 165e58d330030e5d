"""Two databases that are alike but for the extension."""

from collections.abc import Iterable
from random import Random
from typing import NamedTuple

from scripts import CHECKOUT, EXTENSION
from scripts.differential import tables
from scripts.differential.locales import locales_for
from scripts.differential.server import Abilities
from scripts.harness.cluster import Cluster
from scripts.harness.session import Session

SCHEMA = CHECKOUT / "scripts/differential/schema.sql"
STOCK = "without_extension"
OURS = "with_extension"
# New databases keep the tables from drifting far, and a replay short.
CASES_IN_ROUND = 1000

ICU_COLLATIONS = """
    CREATE COLLATION turkish (provider = icu, locale = 'tr');
    CREATE COLLATION lithuanian (provider = icu, locale = 'lt');
    CREATE COLLATION ignoring_case (
        provider = icu, locale = 'und-u-ks-level2', deterministic = false)"""
# A round has some of these.
BTREE_INDEXES = [
    "author (rank, id)",
    "author (name)",
    "author (lower(name) text_pattern_ops)",
    "book (rank, id)",
    "book (rank DESC NULLS LAST) INCLUDE (id, title)",
    "book (title, id)",
    "book (title text_pattern_ops)",
    "book (upper(title) text_pattern_ops)",
    "book (id) WHERE title LIKE '%river%'",
    "review (rank, id)",
    "review (body)",
    "review (body text_pattern_ops)",
    "review (signature)",
]
TRIGRAM_INDEXES = [
    "author USING gin (name gin_trgm_ops)",
    "book USING gin (title gin_trgm_ops)",
    "book USING gin (lower(title) gin_trgm_ops)",
    "book USING gist (blurb gist_trgm_ops)",
    "review USING gin (body gin_trgm_ops)",
]


class Sessions(NamedTuple):
    stock: Session
    ours: Session

    @classmethod
    def open(cls, cluster: Cluster) -> "Sessions":
        return cls(Session.open(cluster, STOCK), Session.open(cluster, OURS))

    def close(self) -> None:
        self.stock.close()
        self.ours.close()


class Twins:
    """Entering it creates the databases of one round, and leaving it closes the connections."""

    def __init__(
        self, cluster: Cluster, abilities: Abilities, seed: int, round_number: int
    ) -> None:
        self.cluster = cluster
        locales = locales_for(abilities)
        self.locale = locales[(seed + round_number) % len(locales)]
        self._abilities = abilities
        self._random = Random(f"{seed} round {round_number}")

    def __enter__(self) -> "Twins":
        with Session.open(self.cluster) as admin:
            for database in (STOCK, OURS):
                admin.execute(f"DROP DATABASE IF EXISTS {database} WITH (FORCE)")
            for role in (tables.VISITOR, tables.GUEST):
                admin.execute(f"DROP ROLE IF EXISTS {role}; CREATE ROLE {role}")
            admin.execute(f"CREATE DATABASE {STOCK} TEMPLATE template0 {self.locale}")
            with Session.open(self.cluster, STOCK) as session:
                self._fill(session)
            admin.execute(f"CREATE DATABASE {OURS} TEMPLATE {STOCK}")
        with Session.open(self.cluster, OURS) as session:
            self._summarize(session)
        self.main = Sessions.open(self.cluster)
        self.second = Sessions.open(self.cluster)
        return self

    def __exit__(self, *_exception: object) -> None:
        self.main.close()
        self.second.close()

    def reconnect(self) -> None:
        """The new connections have not loaded the library."""
        self.main.close()
        self.main = Sessions.open(self.cluster)

    def _fill(self, session: Session) -> None:
        session.execute(SCHEMA.read_text(encoding="utf-8"))
        if self._abilities.has_icu:
            session.execute(ICU_COLLATIONS)
        for table in tables.CHAIN:
            self._copy(session, table.name, tables.initial_rows(self._random, table))
        self._copy(session, "search", tables.search_rows(self._random))
        session.execute(r"""
            INSERT INTO draft SELECT id, '', '%\', '(', false FROM search;
            INSERT INTO draft SELECT *, true FROM search""")
        for index in BTREE_INDEXES:
            if self._random.random() < 0.65:
                session.execute(f"CREATE INDEX ON {index}")
        for number, index in enumerate(TRIGRAM_INDEXES):
            if self._random.random() < 0.65 and self.locale.suits_trigrams:
                session.execute(f"CREATE INDEX trigram_{number} ON {index}")
        # The tables are so small that ANALYZE reads every row, and so always finds the same.
        session.execute("VACUUM ANALYZE")

    def _copy(self, session: Session, table: str, rows: Iterable[tables.Row]) -> None:
        def encodable(cell: object) -> object:
            return self.locale.encodable(cell) if isinstance(cell, str) else cell

        session.copy_rows(table, ([encodable(cell) for cell in row] for row in rows))

    def _summarize(self, session: Session) -> None:
        session.execute(f"CREATE EXTENSION {EXTENSION}")
        for table in tables.CHAIN:
            expression = f"{table.text} || ' ' || {table.other_text}"
            for target in [table.text, table.other_text, "label", expression]:
                if target != table.text and self._random.random() < 0.15:
                    continue
                method = self._random.choice(["auto", "auto", "auto", "learnt", "sscard"])
                session.execute(
                    "SELECT build_like_stats(%s, %s, %s, max_size => %s)",
                    [table.name, target, method, self._budget()],
                )
            session.execute(
                "SELECT build_like_profile(%s, max_size => %s)", [table.name, self._budget()]
            )

    def _budget(self) -> str:
        """The smaller one leaves no room for exact counts, or for all of a table's rows."""
        return self._random.choice(["48kB", "4MB", "4MB"])
