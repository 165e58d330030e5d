//! Creates and drops definitions.

use super::refresh::{self, Scope};
use super::status::Status;
use crate::pg::errors::*;
use crate::pg::table::{self, Class, READ_LOCK, Table};
use crate::pg::transaction::attempt;
use crate::pg::{self, shared, worker};
use crate::store::access;
use crate::store::catalog::Catalog;
use crate::store::catalog::definitions::Definition;
use crate::store::kind::AnyKind;
use crate::store::request::Request;
use crate::store::target::Target;
use pgrx::pg_sys::{self, Oid};

/// Locks and opens a table that can have statistics. `check` runs before the lock is waited for, so
/// that a role which fails it holds nobody up, and again after.
pub fn open(relation: Oid, check: impl Fn(&Class)) -> Table {
    let class = Class::of(relation).unwrap_or_else(|| table::missing(relation));
    let relkinds = [
        pg_sys::RELKIND_RELATION,
        pg_sys::RELKIND_MATVIEW,
        pg_sys::RELKIND_PARTITIONED_TABLE,
        pg_sys::RELKIND_FOREIGN_TABLE,
    ];
    if !relkinds.contains(&class.relkind) {
        let message = format!("\"{}\" is not a table, a materialized view or a foreign table", class.name);
        fail(
            ERRCODE_WRONG_OBJECT_TYPE,
            &message,
            "Only those have rows of their own.",
            "For a view, summarize the tables that it reads.",
        );
    }
    if class.is_out_of_reach() || pg::is_built_in(relation) || class.schema() == "like_stats_catalog" {
        let message = format!("table \"{}\" cannot have summaries", class.name);
        fail(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            &message,
            "Catalogs and other connections' temporary tables are not supported.",
            "Name a table of your own.",
        );
    }
    check(&class);
    table::lock(relation, READ_LOCK);
    let table = Table::locked(relation).unwrap_or_else(|| table::missing(relation));
    check(&table.class);
    table
}

/// Defines statistics on the column or expression `target_text` of a table, or changes their options, and
/// builds them. Returns one line on what was built. Only the table's owner may.
pub fn build(kind: AnyKind, relation: Oid, target_text: &str, request: &Request) -> String {
    (kind.check_request)(request);
    request.check_budget(1);
    let catalog = Catalog::get();
    let table = open(relation, access::require_owner);
    let target = Target::find(&table, target_text);
    (kind.check_target)(&target, target_text);
    let (root, name) = (&table.class, target.name(&table));
    catalog.lock(root.oid);
    let leaves = root.leaves(READ_LOCK);
    catalog.synchronize();
    let definition = catalog.define(kind, root, &name, target.column.is_none(), request);
    refresh::run(&catalog, &definition, root, &leaves, Scope::Force);
    worker::announce_database();
    format!("{}.{name}: {}", root.name, Status::of(&definition, root).one_line())
}

/// Drops those of a table's definitions that `choose` keeps in the list, with all that was built for them.
/// Returns how many. Only the table's owner may.
pub fn drop(relation: Oid, choose: impl FnOnce(&Table, &mut Vec<Definition>)) -> usize {
    let catalog = Catalog::get();
    let table = open(relation, access::require_owner);
    catalog.lock(table.class.oid);
    catalog.synchronize();
    let mut definitions = catalog.definitions(Some(table.class.oid));
    choose(&table, &mut definitions);
    for definition in &definitions {
        catalog.forget(definition);
        _ = attempt(|| shared::retire(definition.id));
    }
    table.class.leaves(READ_LOCK).iter().chain([&table.class]).for_each(Class::invalidate);
    definitions.len()
}
