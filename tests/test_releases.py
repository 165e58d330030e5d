"""What an earlier release stored or installed still works with this one."""

import re

from support import refresh, rows_sql, status, summarized

from scripts import CHECKOUT, EXTENSION
from scripts.harness import extension

# Add each release here. None is ever taken out.
RELEASED = ["0.1.0"]
# like_stats_catalog.summary.state as format 1 has it, after `refreshed` below. Never regenerate it.
FORMAT_1_STATE = bytes.fromhex(
    "50474c53010000000006add6e1fa2fe30104fd64e0e7cf00c2b87bfb852b000008fbd007fd12909eff2743ce"
    "5ffb882b000005fb1f08fd79a8172125bf44dcfbbc07fbb8780e0000fa440e9bfc3fd302e09bfc80c1dac79c"
    "fc002aa9199bfce04f15069cfc44fe07e99bfc6dd22cd79cfcc4f86cd09bfcdcd31c329bfc3c55d5309cfc9b"
    "b043db9bfce4deaaba9cfccfbfcc9b9bfc3c08a5313bfc010fc9f7"
)


def refreshed(db) -> None:
    summarized(db)
    db.execute(f"INSERT INTO t {rows_sql(2001, 2100)}; DELETE FROM t WHERE id % 100 = 1")
    assert refresh(db, "t") == ["incremental"]


def test_a_state_in_format_1_still_decodes(db):
    refreshed(db)
    db.execute("UPDATE like_stats_catalog.summary SET state = %s", [FORMAT_1_STATE])
    db.execute("VACUUM FULL t")
    ((rows, guarantee),) = db.rows("SELECT row_count, guarantee FROM like_stats")
    assert rows == 2079
    assert guarantee.endswith("refreshed with 99 rows added and 20 deleted")
    # Its transactions and blocks were another server's, but its digest of the values still holds.
    assert refresh(db, "t") == ["verified"]
    assert (status(db), db.notices) == ("in use", [])


def test_every_release_has_a_path_to_this_version(db):
    current = extension.version()
    paths = "SELECT source FROM pg_extension_update_paths(%s) WHERE target = %s AND path > ''"
    reachable = {source for (source,) in db.rows(paths, [EXTENSION, current])}
    assert reachable | {current} == set(RELEASED)


def test_the_library_accepts_this_version_and_only_released_ones():
    source = (CHECKOUT / "src/catalog/mod.rs").read_text()
    (listed,) = re.findall(r"const SQL_VERSIONS: .* = \[(.*)\];", source)
    accepted = set(re.findall(r'"([^"]+)"', listed))
    assert extension.version() in accepted <= set(RELEASED)
