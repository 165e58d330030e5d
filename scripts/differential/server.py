"""How the throwaway server is set up, and what it can do."""

from dataclasses import dataclass

from scripts import EXTENSION
from scripts.harness.cluster import Cluster
from scripts.harness.session import Session

# No statement should take more than a few seconds, even on a server with assertions.
STATEMENT_SECONDS = 60
SERVER_SETTINGS = {
    # Statistics change only when a case says so, and so a replay finds the same ones.
    "autovacuum": "off",
    # A disabled kind of plan costs so much that it would be compiled every time.
    "jit": "off",
    "statement_timeout": f"{STATEMENT_SECONDS}s",
}


@dataclass(frozen=True)
class Abilities:
    major: int
    has_icu: bool
    # The extension's settings that any user may turn off.
    switches: list[str]

    @classmethod
    def of(cls, cluster: Cluster) -> "Abilities":
        with Session.open(cluster) as session:
            session.execute(f"LOAD '{EXTENSION}'")
            has_icu, switches = session.rows("""
                SELECT EXISTS (SELECT FROM pg_collation WHERE collname = 'und-x-icu'),
                    array_agg(name ORDER BY name)
                FROM pg_settings
                WHERE starts_with(name, 'like_stats.') AND vartype = 'bool' AND context = 'user'
                """)[0]
        return cls(cluster.installation.major, has_icu, switches)
