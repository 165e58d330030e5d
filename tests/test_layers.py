"""The check of imports, on small crates that break its rules."""

import pytest

from scripts import layers
from scripts.cli import Failure

SOUND = {
    "src/api/mod.rs": "use crate::{pg::table, store::cache::Entries};",
    "src/store/mod.rs": "pub mod cache;",
    "src/store/cache.rs": 'use super::catalog; // crate::api\nconst A: &str = "crate::api {";',
    "src/store/catalog.rs": "use crate::pg::{self, table::Table};",
    "src/pg/mod.rs": "",
    "src/pg/table.rs": "use super::string;",
    "crates/estimators/src/learnt/trie.rs": "use super::merge::merge;",
    "crates/estimators/src/learnt/merge.rs": "",
}


def check(folder, files):
    for name, code in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(code)
    layers.check(folder)


@pytest.mark.parametrize(
    ("file", "code", "problem"),
    [
        ("src/pg/table.rs", "use crate::{store::{cache}};", "pg::table uses store"),
        ("src/store/mod.rs", "fn f() { crate::api::open() }", "store uses api"),
        ("src/pg/table.rs", "use super::super::api;", "pg::table uses api"),
        ("src/extra.rs", "use crate::pg;", "extra uses pg"),
        ("src/store/catalog.rs", "use super::cache::Entries;", "round in crate::store"),
        ("crates/estimators/src/learnt/merge.rs", "use super::trie;", "round in crate::learnt"),
    ],
)
def test_an_import_that_goes_up_or_round_fails(tmp_path, file, code, problem):
    check(tmp_path, SOUND)
    with pytest.raises(Failure, match=problem):
        check(tmp_path, {file: code})
