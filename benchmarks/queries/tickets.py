"""Generated data: the tickets of a help desk that serves many tenants."""

import itertools
import random

from benchmarks.queries.workload import POSTGRESQL_DEFAULTS, Search, Words, Workload
from scripts.harness.session import Session

TICKETS = 300_000
TICKETS_A_CUSTOMER = 15
TENANTS = 200
VOCABULARY = 20_000
SYLLABLES = [first + second for first in "bdfghklmnprstvz" for second in "aeiou"]
# Every so many tickets, a new word becomes the topic of a tenth of them, as an outage does.
TOPIC_TICKETS = 3000
TOPIC_SHARE = 0.1
# Only the newest tickets are open.
OPEN_SHARE = 0.03

SCHEMA = """
    CREATE TABLE customer (id int PRIMARY KEY, tenant_id int, name text);
    CREATE TABLE ticket (
        id int PRIMARY KEY, tenant_id int, customer_id int, status text, subject text,
        created timestamp GENERATED ALWAYS AS ('2020-01-01'::date + id * interval '5 min') STORED
    )"""
INDEXES = """
    CREATE INDEX ON customer (name);
    CREATE INDEX ON ticket (created);
    CREATE INDEX ON ticket (tenant_id, created);
    CREATE INDEX ON ticket (customer_id)"""
STATISTICS = "SELECT build_like_stats('ticket', 'subject'), build_like_stats('customer', 'name')"
TRIGRAM_INDEX = "CREATE INDEX ON ticket USING gin (subject gin_trgm_ops)"

PAGES = {
    "newest": "SELECT * FROM ticket WHERE subject ILIKE %(word)s ORDER BY created DESC LIMIT 25",
    "of a tenant": """
        SELECT * FROM ticket WHERE tenant_id = %(tenant_id)s AND subject ILIKE %(word)s
        ORDER BY created DESC LIMIT 25""",
    "open ones": """
        SELECT * FROM ticket WHERE status = 'open' AND subject ILIKE %(word)s
        ORDER BY created LIMIT 25""",
    "by customer": """
        SELECT t.* FROM ticket t JOIN customer c ON c.id = t.customer_id
        WHERE c.name ILIKE %(name_word)s ORDER BY t.created DESC LIMIT 25""",
}
WORKLOADS = [
    Workload("help desk", PAGES, has_trigram_index=True),
    Workload("help desk, prepared", PAGES, is_prepared=True, has_trigram_index=True),
    Workload("help desk, default settings", PAGES, False, True, POSTGRESQL_DEFAULTS),
]
SAMPLE = """
    SELECT t.tenant_id, subject, name FROM ticket t JOIN customer c ON c.id = t.customer_id
    ORDER BY md5(t.id::text) LIMIT %s"""


def _by_zipfs_law(count: int) -> list[float]:
    """Cumulative weights, by which the nth choice is drawn an nth as often as the first."""
    return list(itertools.accumulate(1 / rank for rank in range(1, count + 1)))


def load(session: Session, most_rows: int | None) -> None:
    draw, tickets = random.Random(0), min(most_rows or TICKETS, TICKETS)
    words = ["".join(draw.choices(SYLLABLES, k=draw.randint(2, 4))) for _ in range(VOCABULARY)]
    weights = _by_zipfs_law(VOCABULARY)

    def text(length: int) -> str:
        return " ".join(draw.choices(words, cum_weights=weights, k=length))

    customers = tickets // TICKETS_A_CUSTOMER + 1
    tenants = draw.choices(range(TENANTS), cum_weights=_by_zipfs_law(TENANTS), k=customers)

    def ticket(number: int) -> tuple[int, int, int, str, str]:
        customer, subject = draw.randrange(customers), text(draw.randint(3, 8))
        if draw.random() < TOPIC_SHARE:
            subject += " " + words[-1 - number // TOPIC_TICKETS]
        status = "open" if number > (1 - OPEN_SHARE) * tickets else "closed"
        return number, tenants[customer], customer, status, subject.capitalize()

    session.execute(SCHEMA)
    session.copy_rows("customer", ((n, own, text(2).title()) for n, own in enumerate(tenants)))
    session.copy_rows("ticket", map(ticket, range(tickets)))
    session.execute(INDEXES)


def searches(session: Session, count: int) -> list[Search]:
    texts = (text for (text,) in session.rows("SELECT subject FROM ticket"))
    words = Words(texts, random.Random(0))
    return [
        {"tenant_id": tenant, "word": words.typed(subject), "name_word": words.within(name)}
        for tenant, subject, name in session.rows(SAMPLE, [count])
    ]
