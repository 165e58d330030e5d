"""Two databases that are alike but for the extension."""

from random import Random

from scripts import CHECKOUT, EXTENSION
from scripts.differential import tables
from scripts.harness.cluster import Cluster
from scripts.harness.session import Session

SCHEMA = CHECKOUT / "scripts/differential/schema.sql"
STOCK = "without_extension"
OURS = "with_extension"

SERVER_SETTINGS = {
    # Statistics change only when a case says so, and so a replay finds the same ones.
    "autovacuum": "off",
    # A disabled kind of plan costs so much that it would be compiled every time.
    "jit": "off",
    # No statement should take more than a second or two. This ends one that hangs.
    "statement_timeout": "60s",
}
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


class Twins:
    """Entering it creates the databases of one round, and leaving it closes the connections."""

    def __init__(self, cluster: Cluster, seed: int, round_number: int) -> None:
        self.cluster = cluster
        self._random = Random(f"{seed} round {round_number}")
        self._turn = seed + round_number

    def __enter__(self) -> "Twins":
        with Session.open(self.cluster) as admin:
            admin.execute(f"DROP DATABASE IF EXISTS {STOCK} WITH (FORCE)")
            admin.execute(f"DROP DATABASE IF EXISTS {OURS} WITH (FORCE)")
            admin.execute(f"DROP ROLE IF EXISTS {tables.VISITOR}; CREATE ROLE {tables.VISITOR}")
            locales = _locales(admin)
            self.locale = locales[self._turn % len(locales)]
            admin.execute(f"CREATE DATABASE {STOCK} TEMPLATE template0 {self.locale}")
            with Session.open(self.cluster, STOCK) as session:
                self._fill(session)
            admin.execute(f"CREATE DATABASE {OURS} TEMPLATE {STOCK}")
        with Session.open(self.cluster, OURS) as session:
            self._summarize(session)
        self._connect()
        return self

    def __exit__(self, *_exception: object) -> None:
        self._close()

    def reconnect(self) -> None:
        """The new connections have not loaded the library."""
        self._close()
        self._connect()

    def _connect(self) -> None:
        self.stock = Session.open(self.cluster, STOCK)
        self.ours = Session.open(self.cluster, OURS)

    def _close(self) -> None:
        self.stock.close()
        self.ours.close()

    def _fill(self, session: Session) -> None:
        session.execute(SCHEMA.read_text(encoding="utf-8"))
        for table in tables.CHAIN:
            session.copy_rows(table.name, tables.initial_rows(self._random, table))
        session.copy_rows("search", tables.search_rows(self._random))
        session.execute(r"""
            INSERT INTO draft SELECT id, '', '%\', '(', false FROM search;
            INSERT INTO draft SELECT *, true FROM search""")
        # pg_trgm folds case as libc does. With another provider, its indexes miss some matches.
        trigram_indexes = [] if "PROVIDER" in self.locale else TRIGRAM_INDEXES
        for index in [*BTREE_INDEXES, *trigram_indexes]:
            if self._random.random() < 0.65:
                session.execute(f"CREATE INDEX ON {index}")
        # The tables are so small that ANALYZE reads every row, and so always finds the same.
        session.execute("VACUUM ANALYZE")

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


def _locales(admin: Session) -> list[str]:
    """The options of CREATE DATABASE that this server takes. Rounds use them in turn."""
    major = admin.cluster.installation.major
    others = ["LOCALE 'C'"]
    has_icu = admin.value("SELECT EXISTS (SELECT FROM pg_collation WHERE collprovider = 'i')")
    if major >= 15 and has_icu:
        others += [f"LOCALE_PROVIDER icu ICU_LOCALE '{name}'" for name in ("en-US", "tr-TR")]
    if major >= 17:
        others.append("LOCALE_PROVIDER builtin BUILTIN_LOCALE 'C.UTF-8'")
    # Every second round has the usual one.
    return [locale for other in others for locale in ("LOCALE 'C.UTF-8'", other)]
