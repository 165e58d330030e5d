"""Operators and functions that fit the extension's SQL better than the built-in ones do."""

from itertools import product

# It is a warning, for an extension's script hides notices.
ALARM = "planted code has run"
# The types that the extension compares, in all pairs for which there is no built-in operator.
TYPES = (
    *("oid", "regclass", "regtype", "regproc", "regnamespace", "integer", "bigint"),
    *("name", "text", "varchar", '"char"'),
)
OPERATORS = ("=", "<>", "<", ">", "||", "~~", "~")
FUNCTIONS = (
    "format(text, text) RETURNS text",
    "format(text, regnamespace) RETURNS text",
    "format(text, regclass, text) RETURNS text",
    "quote_ident(name) RETURNS text",
    "pg_get_userbyid(regrole) RETURNS name",
    "unnest(oid[]) RETURNS oid",
    "build_like_stats(integer) RETURNS text",
    "attach_like_stats(integer) RETURNS integer",
)
BODY = f"LANGUAGE plpgsql AS $$BEGIN RAISE WARNING '{ALARM}'; RETURN NULL; END$$"


def plant(db, schema: str, operators=OPERATORS, functions=FUNCTIONS) -> None:
    built_in = set(
        db.rows("""
            SELECT oprname::text, oprleft, oprright FROM pg_catalog.pg_operator
            WHERE oprnamespace OPERATOR(pg_catalog.=) 11::oid""")
    )
    oids = {name: db.value("SELECT %s::regtype::oid", [name]) for name in TYPES}
    commands = [f"CREATE FUNCTION {schema}.{f} {BODY}" for f in functions]
    for left, right in product(TYPES, repeat=2):
        commands.append(f"CREATE FUNCTION {schema}.planted({left}, {right}) RETURNS boolean {BODY}")
        commands += [
            f"CREATE OPERATOR {schema}.{name} (LEFTARG = {left}, RIGHTARG = {right},"
            f" FUNCTION = {schema}.planted)"
            for name in operators
            if (name, oids[left], oids[right]) not in built_in
            # These would keep a statement from parsing, and so hide what else it calls.
            and (name != "||" or {left, right} == {"regclass"})
        ]
    db.execute(";".join(commands))


def ran_planted_code(db) -> bool:
    return f"WARNING: {ALARM}" in db.notices
