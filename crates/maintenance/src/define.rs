//! Creates and drops definitions.

use super::refresh::{self, Scope};
use super::shards::{self, Name};
use super::status::Status;
use super::{builders, hints};
use pg::errors::*;
use pg::table::{self, Class, READ_LOCK, Table};
use pg::transaction::attempt;
use pg::{citus, worker};
use pgrx::pg_sys::{self, Oid};
use store::access;
use store::catalog::definitions::Definition;
use store::catalog::{Catalog, attachment::Attachment};
use store::kind::Kind;
use store::records::Records;
use store::request::Request;
use store::target::Target;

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
            &hints::for_other_relation(&class),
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

/// Defines a summary of the column or expression `target_text` of a table, or changes its options, and
/// builds it. Returns one line on what was built. Only the table's owner may.
pub fn build(relation: Oid, target_text: &str, request: &Request) -> String {
    builders::check_request(Kind::Summary, request);
    request.budget(1);
    let catalog = Catalog::get();
    let table = open(relation, access::require_owner);
    let target = Target::find_as_owner(&table, target_text);
    Kind::Summary.check_target(&target, target_text);
    let (root, name) = (&table.class, target.name(&table));
    lock(&catalog, root);
    let definition = catalog.define(Kind::Summary, root, &name, target.naming, request);
    format!("{}.{name}: {}", root.name, build_anew(&catalog, &definition, root))
}

/// Makes other changes to the statistics of a table that is open wait, and catches up with its DDL.
pub fn lock(catalog: &Catalog, root: &Class) {
    shards::require_coordinator(root);
    catalog.lock(root.oid);
    root.leaves(READ_LOCK);
    catalog.synchronize();
}

/// Builds all of a definition whose table has been through [`lock`], and returns one line on that.
pub fn build_anew(catalog: &Catalog, definition: &Definition, root: &Class) -> String {
    if !definition.is_distributed
        && let Some(table) = Table::locked(root.oid)
    {
        hints::note_held_lock(&table);
    }
    refresh::run(catalog, definition, root, &definition.leaves(root, READ_LOCK), Scope::Force(root.oid));
    worker::announce_database();
    Records::open().and_then(|records| records.usage(root.oid, definition.id)).inspect(|usage| usage.restart());
    if definition.is_distributed && shards::are_out_of_reach(root) {
        return "defined, and left for the next refresh".to_owned();
    }
    let status = Status::of(definition, root);
    hints::note_empty(definition, root, &status);
    match definition.kind {
        Kind::Summary => hints::on_built_summary(&status, catalog.attachment()),
        Kind::Profile if matches!(catalog.attachment(), Attachment::Detached) => {
            format!("{}; {}", status.one_line(), Attachment::Detached)
        }
        Kind::Profile => status.one_line(),
    }
}

/// Removes definitions of a table that has been through [`lock`], with all that was built for them.
pub fn forget<'a>(catalog: &Catalog, root: &Class, definitions: impl Iterator<Item = &'a Definition>) {
    for definition in definitions {
        catalog.forget(definition);
    }
    _ = attempt(|| catalog.remove_dropped_files());
    root.leaves(READ_LOCK).iter().chain([root]).for_each(Class::invalidate);
}

/// Drops those of a table's definitions that `choose` keeps in the list, or else all, and returns them. Only the table's
/// owner may.
pub fn drop(relation: Oid, choose: Option<impl FnOnce(&Table, &mut Vec<Definition>)>) -> Vec<Definition> {
    let catalog = Catalog::get();
    let table = open(relation, access::require_owner);
    lock(&catalog, &table.class);
    let mut chosen = catalog.definitions(Some(table.class.oid));
    let names = choose.map(|choose| choose(&table, &mut chosen)).map(|()| chosen.iter().map(Name::of).collect());
    // Shards may have definitions that their table has not, from a build that was rolled back.
    if citus::is_distributed(relation) {
        shards::drop(&table.class, names);
    }
    forget(&catalog, &table.class, chosen.iter());
    chosen
}
