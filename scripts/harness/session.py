"""A psycopg connection to a throwaway cluster, with short cuts for tests and benchmarks."""

from collections.abc import Iterable, Sequence
from typing import Any

import psycopg
from psycopg import sql
from psycopg.abc import Params
from psycopg.rows import TupleRow

from scripts.harness.cluster import SUPERUSER, Cluster

Query = str | sql.Composed
Plan = dict[str, Any]


class Session(psycopg.Connection[TupleRow]):
    """Autocommits, and quotes parameters on the client so that DDL and EXPLAIN can have them.

    As everywhere in psycopg, a query that has parameters writes a literal % as %%.
    """

    cluster: Cluster
    notices: list[str]  # Each as "WARNING: message".

    @classmethod
    def open(cls, cluster: Cluster, database: str = "postgres", user: str = SUPERUSER) -> "Session":
        session = cls.connect(
            host=str(cluster.directory),
            hostaddr="",  # PGHOSTADDR would otherwise win over the socket.
            port=cluster.port,
            dbname=database,
            user=user,
            options="",
            client_encoding="UTF8",
            autocommit=True,
            cursor_factory=psycopg.ClientCursor,
        )
        notices: list[str] = []
        session.cluster, session.notices = cluster, notices
        session.add_notice_handler(lambda n: notices.append(f"{n.severity}: {n.message_primary}"))
        return session

    def rows(self, query: Query, params: Params | None = None) -> list[TupleRow]:
        return self.execute(query, params).fetchall()

    def value(self, query: Query, params: Params | None = None) -> Any:
        """The only value of the only row."""
        ((value,),) = self.rows(query, params)
        return value

    def set(self, name: str, value: object) -> None:
        self.execute("SELECT set_config(%s, %s, false)", [name, str(value)])

    def explain(self, query: str, params: Params | None = None, options: str = "COSTS") -> Plan:
        """EXPLAIN's JSON document: "Plan", and "Planning Time" and so on if the options ask."""
        document: Plan = self.value(f"EXPLAIN (FORMAT JSON, {options}) {query}", params)[0]
        return document

    def estimate(self, query: str, params: Params | None = None) -> int:
        """The number of rows that the planner expects a query to return."""
        return int(self.explain(query, params)["Plan"]["Plan Rows"])

    def copy_rows(self, table: str, rows: Iterable[Sequence[object]]) -> None:
        command = sql.SQL("COPY {} FROM STDIN").format(sql.Identifier(table))
        with self.cursor() as cursor, cursor.copy(command) as copy:
            for row in rows:
                copy.write_row(row)
