"""Fixtures that give a test real, throwaway servers with the checkout's extension.

PG_CONFIG chooses the PostgreSQL. OLD_PG_CONFIG names an older one, for the tests of pg_upgrade.
"""

import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack

import psycopg
import pytest

from scripts.harness import installation as installations
from scripts.harness.cluster import SUPERUSER, Cluster
from scripts.harness.installation import Installation
from scripts.harness.session import Session
from scripts.harness.staging import staged

# These files take longest. Begun last, one of them would leave all cores but one idle.
LONGEST = ("test_releases.py", "test_bench.py", "test_evidence.py")

serial = itertools.count(1)


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    items.sort(key=lambda item: item.path.name not in LONGEST)


class Database(Session):
    """A connection that can open others, all closed when the test ends."""

    cleanup: ExitStack

    def another(self, user: str = SUPERUSER) -> "Database":
        """A further connection to the same database."""
        return open_database(self.cleanup, self.cluster, self.info.dbname, user)

    def new_role(self, attributes: str = "") -> str:
        """The name of a new role that can log in and create tables in the schema public."""
        name = f"role_{next(serial)}"
        self.execute(f"CREATE ROLE {name} LOGIN {attributes}")
        self.execute(f"GRANT CREATE ON SCHEMA public TO {name}")
        return name


def open_database(cleanup: ExitStack, cluster: Cluster, name: str, user: str) -> Database:
    database = Database.open(cluster, name, user)
    database.cleanup = cleanup
    cleanup.callback(database.close)
    return database


def administer(cluster: Cluster, statement: str) -> None:
    """Runs it in the database postgres, at a fraction of what starting psql costs."""
    try:
        session = Session.open(cluster)
    except psycopg.OperationalError:
        cluster.wait_until_ready()  # A test may have crashed one of its backends.
        session = Session.open(cluster)
    with session:
        session.execute(statement)


@pytest.fixture(scope="session")
def source_installation() -> Installation:
    """The PostgreSQL that the others are copies of. Tests must not write to it."""
    return installations.require()


@pytest.fixture(scope="session")
def installation(source_installation) -> Iterator[Installation]:
    """A copy with the extension, shared by all tests."""
    with staged(source_installation) as copy:
        yield copy


@pytest.fixture(scope="session")
def old_installation() -> Iterator[Installation]:
    """A copy of an older PostgreSQL, with the extension built for it."""
    if not os.environ.get("OLD_PG_CONFIG"):
        pytest.skip("OLD_PG_CONFIG names no older PostgreSQL")
    with staged(installations.require(os.environ["OLD_PG_CONFIG"])) as copy:
        yield copy


@pytest.fixture(scope="session")
def server(installation) -> Iterator[Cluster]:
    """The shared server. Autovacuum is off, so statistics change only when a test says so."""
    with Cluster(installation, settings={"autovacuum": "off"}) as cluster:
        yield cluster


@pytest.fixture
def cleanup() -> Iterator[ExitStack]:
    """Leaves what a test enters, as in `cleanup.enter_context(primary.standby())`."""
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def private_installation(source_installation, installation, cleanup) -> Installation:
    """A copy that the test may damage, say by unlinking its `library`."""
    return cleanup.enter_context(staged(source_installation, build=False))


@pytest.fixture
def new_cluster(installation, cleanup) -> Callable[..., Cluster]:
    """Starts a server of the test's own. Takes the arguments of `Cluster`, all optional."""

    def start(installation: Installation = installation, **options) -> Cluster:
        return cleanup.enter_context(Cluster(installation, **options))

    return start


@pytest.fixture
def connect(cleanup) -> Callable[..., Database]:
    """Connects to a database that exists: on a standby, say, or after a restart."""

    def to(cluster: Cluster, name: str = "postgres", user: str = SUPERUSER) -> Database:
        return open_database(cleanup, cluster, name, user)

    return to


@pytest.fixture
def new_database(connect) -> Callable[..., Database]:
    """Creates a database and connects to it. `options` are those of CREATE DATABASE."""

    def create(cluster: Cluster, options: str = "", *, extension: bool = True) -> Database:
        name = f"test_{next(serial)}"
        administer(cluster, f"CREATE DATABASE {name} TEMPLATE template0 {options}")
        database = connect(cluster, name)
        if extension:
            database.execute("CREATE EXTENSION pg_like_stats")
        return database

    return create


@pytest.fixture
def db(server, new_database) -> Iterator[Database]:
    """A superuser's connection to a new database on the shared server, with the extension."""
    logged = len(server.log())
    database = new_database(server)
    name = database.info.dbname
    yield database
    assert "was terminated by signal" not in server.log()[logged:], server.log()[-4000:]
    administer(server, f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
