"""pg_upgrade from one throwaway cluster to another."""

from collections.abc import Iterator
from contextlib import contextmanager

from scripts.harness.cluster import Cluster
from scripts.harness.installation import Installation

# Recent minor releases (15.20 is one) keep a version among each column's options. A major release
# from before that change (18.6 is one) refuses the option, with or without any extension.
COLUMN_VERSION = "pg_attver"
FORGET_COLUMN_VERSIONS = """
    UPDATE pg_attribute
    SET attoptions = (SELECT array_agg(o) FROM unnest(attoptions) o WHERE NOT o ^@ :'option')
    WHERE EXISTS (SELECT FROM unnest(attoptions) o WHERE o ^@ :'option')
"""


@contextmanager
def upgraded(old: Cluster, installation: Installation) -> Iterator[Cluster]:
    """Stop `old`, and run a cluster of `installation` to which pg_upgrade has moved its data."""
    if COLUMN_VERSION.encode() not in (installation.bindir / "postgres").read_bytes():
        for database in old.psql("SELECT datname FROM pg_database WHERE datallowconn").split("\n"):
            old.psql(FORGET_COLUMN_VERSIONS, database, option=f"{COLUMN_VERSION}=")
    # The two must agree on checksums, which are on by default from 18.
    if old.psql("SHOW data_checksums") == "on":
        checksums = ["--data-checksums"]
    else:
        checksums = ["--no-data-checksums"] if installation.major >= 18 else []
    old.stop()
    with Cluster(installation, initdb_args=checksums) as new:
        new.stop()
        new.run("pg_upgrade", "-b", old.installation.bindir, "-d", old.data, "-D", new.data)
        new.start()
        yield new
