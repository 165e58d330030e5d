"""A shop's orders, with their customers and tags, as an admin page searches them."""

from events import ran, rows_read
from support import analyze_whole, build

ORDERS = 60_000
CUSTOMERS = 6000
# A few rows of each table hold the rare word, and a third of the orders the common one.
RARE, COMMON = "zebra", "parcel"
SEARCHED = [("purchase", "note"), ("customer", "email"), ("tag", "name")]
BY_CUSTOMER = "purchase p LEFT JOIN customer c ON c.id = p.customer_id"
BY_TAG = "purchase p LEFT JOIN label l ON l.purchase_id = p.id LEFT JOIN tag t ON t.id = l.tag_id"


def create_shop(db, *, partitioned: bool = False, summarized: bool = True) -> None:
    """Some orders have no customer, and some no tag."""
    db.execute("SET max_parallel_workers_per_gather = 0; SET jit = off; CREATE EXTENSION pg_trgm")
    db.execute(f"""
        CREATE TABLE purchase (id int PRIMARY KEY, customer_id int, note text)
        {"PARTITION BY RANGE (id)" if partitioned else ""}""")
    for part in range(3 if partitioned else 0):
        bounds = f"FROM ({part * ORDERS // 3 + 1}) TO ({(part + 1) * ORDERS // 3 + 1})"
        db.execute(f"CREATE TABLE purchase_{part} PARTITION OF purchase FOR VALUES {bounds}")
    db.execute(f"""
        INSERT INTO purchase
        SELECT id, CASE WHEN id % 10 > 0 THEN abs(hashint4(id) % {CUSTOMERS}) END,
               concat_ws(' ', left(md5(id::text), 12), CASE WHEN id % 5000 = 0 THEN '{RARE}' END,
                         CASE WHEN id % 3 = 1 THEN '{COMMON}' END)
        FROM generate_series(1, {ORDERS}) id;
        CREATE TABLE customer AS
        SELECT id, concat(left(md5('c' || id), 9), CASE id % 2000 WHEN 7 THEN '{RARE}' END) AS email
        FROM generate_series(0, {CUSTOMERS} - 1) id;
        CREATE TABLE tag AS
        SELECT id, CASE id WHEN 5 THEN '{RARE}' ELSE left(md5('t' || id), 6) END AS name
        FROM generate_series(0, 1999) id;
        CREATE TABLE label AS
        SELECT id, 1 + abs(hashint4(-id) % {ORDERS}) AS purchase_id, id % 2000 AS tag_id
        FROM generate_series(1, {ORDERS}) id;
        ALTER TABLE customer ADD PRIMARY KEY (id);
        ALTER TABLE tag ADD PRIMARY KEY (id);
        CREATE INDEX ON purchase (customer_id);
        CREATE INDEX ON label (purchase_id);
        CREATE INDEX ON label (tag_id)""")
    for table, col in SEARCHED:
        db.execute(f"CREATE INDEX ON {table} USING gin ({col} gin_trgm_ops)")
    for table in ("purchase", "customer", "tag", "label"):
        analyze_whole(db, table)
    for table, col in SEARCHED if summarized else []:
        build(db, table, col)


def either(word: str = RARE, other: str = "c.email") -> str:
    return f"(p.note ILIKE '%{word}%' OR {other} ILIKE '%{word}%')"


def filter_plan(db, query: str) -> str | None:
    """Which plan of the query's derived filter has run, if it has one that was reached."""
    found = [node for node in ran(db, query) if node.get("Custom Plan Provider") == "DerivedFilter"]
    return found[0].get("Plan Used") if found else None


def rows_scanned(db, query: str) -> int:
    return sum(rows_read(node) for node in ran(db, query) if "Relation Name" in node)


def verdict(db, query: str) -> str:
    return db.value("SELECT string_agg(note, '; ') FROM explain_like_stats(%s)", [query])
