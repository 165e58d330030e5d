"""Wherever memory runs out, the statement gets an ordinary error and the connection lives on."""

import resource
from collections import Counter
from pathlib import Path

import orders
import pytest
from psycopg import errors
from support import ZEBRAS, create, planned, summarized

from scripts.cli import output
from scripts.harness import accounts

PAGE = "SELECT * FROM t WHERE name LIKE '%ze%r%' AND tenant_id < 50 ORDER BY id LIMIT 10"
MANY = " UNION ALL ".join(
    f"SELECT id FROM t WHERE name LIKE '%{number:03x}%' AND tenant_id < 50" for number in range(40)
)
STATEMENTS = {
    "page": PAGE,
    "many": MANY,
    "join": "SELECT FROM t a JOIN t b ON a.tenant_id = b.id WHERE a.name ~* 'zebra [0-9]+5$'",
    "caught": f"DO $$BEGIN PERFORM FROM ({MANY}) m; EXCEPTION WHEN division_by_zero THEN END$$",
    "explain": f"SELECT * FROM explain_like_stats($${MANY}$$)",
    "views": "SELECT FROM like_stats, like_stats_activity, suggest_like_stats()",
    "refresh": "SELECT refresh_like_stats('t', force => true)",
}


def limit_address_space(db, spare: int | None) -> None:
    """As `ulimit -v` does, but for one process, and to so many bytes more than it has now."""
    pid = db.info.backend_pid
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[0])
    limit = "unlimited" if spare is None else pages * resource.getpagesize() + spare
    output(["prlimit", f"--pid={pid}", f"--as={limit}:"], **accounts.as_server_user())


def outcome(db, statement: str, spare: int) -> str:
    limit_address_space(db, spare)
    try:
        db.execute(statement)
    except (errors.OutOfMemory, errors.InsufficientResources):
        return "refused"
    except errors.InvalidRegularExpression as error:
        # The server's compiler of regular expressions has one SQLSTATE for all its errors.
        assert "out of memory" in str(error)
        return "refused"
    finally:
        limit_address_space(db, None)
    return "done"


@pytest.mark.parametrize("statement", STATEMENTS.values(), ids=STATEMENTS)
def test_any_statement_at_any_limit(db, statement):
    orders.profiled(db)
    db.execute("ALTER TABLE t ADD PRIMARY KEY (id)")
    outcomes = Counter()
    for step, kilobytes in enumerate([*range(0, 1200, 120), *range(1200, 4800, 400), 1 << 20]):
        victim = db.another()
        victim.execute("LOAD 'pg_like_stats'; LOAD 'plpgsql'; SET jit = off")
        if step % 2:
            victim.execute(PAGE)
        outcomes.update(outcome(victim, statement, kilobytes << 10) for _ in range(2))
        assert orders.is_together(victim)
        victim.close()
    assert outcomes["refused"] > 0 < outcomes["done"]


def test_a_build_at_any_limit(db):
    summarized(db)
    create(db, "large", last=30_000)
    outcomes = []
    # The small steps pass through the limits at which the threads can only just start.
    for kilobytes in (1 << 10, *range(4 << 10, 16 << 10, 256), 1 << 20):
        builder = db.another()
        assert planned(builder) == ZEBRAS
        outcomes.append(
            outcome(builder, "SELECT build_like_stats('large', 'name')", kilobytes << 10)
        )
        assert planned(builder) == ZEBRAS
        builder.close()
        if outcomes[-1] == "done":
            break
    assert (outcomes[0], outcomes[-1]) == ("refused", "done")
    assert planned(db, "large") == ZEBRAS
