//! Decides which tables have a profile.
//!
//! | the definition's wish | came from | lasts until |
//! |---|---|---|
//! | asked | `build_like_profile` | it is dropped |
//! | implied | a summary with the method `auto` | that, or until the table's last summary is dropped |
//! | declined | `drop_like_profile` | one is asked for |
//!
//! A profile is tied to its table's summaries, so it is built again after each of them.

use super::builders::profile_plan::check_columns;
use super::define::{self, open};
use super::refresh::{self, Scope};
use super::status::reason_for;
use pg::errors::*;
use pg::table::{Class, READ_LOCK};
use pg::transaction::attempt;
use pgrx::pg_sys::Oid;
use store::access;
use store::catalog::{Catalog, definitions::Definition};
use store::kind::Kind;
use store::request::{Request, Wish};
use store::target::{ALL_COLUMNS, Naming, Target};

fn is_profile(definition: &Definition) -> bool {
    definition.kind == Kind::Profile
}

/// Gives a table this definition in place of any other of a profile. Its statistics are locked already.
pub fn replace(catalog: &Catalog, root: &Class, name: &str, request: &Request) -> Definition {
    let is_replaced = |old: &Definition| {
        is_profile(old) && (old.target_name != name || [old.request.wish, request.wish].contains(&Wish::Declined))
    };
    define::forget(catalog, root, catalog.wishes(Some(root.oid)).iter().filter(|old| is_replaced(old)));
    catalog.define(Kind::Profile, root, name, Naming::List, request)
}

/// Builds or replaces a table's profile, and returns one line on it. With no `columns` they are chosen for it.
pub fn build(relation: Oid, columns: Option<&[String]>, request: &Request) -> String {
    request.budget(1);
    let catalog = Catalog::get();
    let table = open(relation, access::require_owner);
    let root = &table.class;
    if root.is_foreign() {
        let message = format!("foreign table \"{}\" cannot have a profile", root.name);
        let detail = "Its wrapper estimates its rows.";
        fail(ERRCODE_FEATURE_NOT_SUPPORTED, &message, detail, "Build one on the server that holds the rows.");
    }
    let name = columns.map_or(ALL_COLUMNS.to_owned(), |columns| {
        let target = Target::named_list(&table, columns);
        check_columns(&table, &target);
        target.name(&table)
    });
    define::lock(&catalog, root);
    let definition = replace(&catalog, root, &name, request);
    format!("{}: {}", root.name, define::build_anew(&catalog, &definition, root))
}

/// Drops a table's profile, and keeps it from getting another unasked.
pub fn decline(relation: Oid) {
    let catalog = Catalog::get();
    let table = open(relation, access::require_owner);
    define::lock(&catalog, &table.class);
    let declined =
        replace(&catalog, &table.class, ALL_COLUMNS, &Request { wish: Wish::Declined, ..Request::default() });
    if declined.is_distributed {
        refresh::run(&catalog, &declined, &table.class, &[], Scope::Force(relation));
    }
}

/// The tables, of one or of all, whose summaries imply a profile that they do not have.
pub fn lacking(catalog: &Catalog, root: Option<Oid>) -> Vec<Class> {
    let wishes = catalog.wishes(root);
    let implying = wishes.iter().filter(|found| found.kind == Kind::Summary && found.request.method == "auto");
    let served: std::collections::HashSet<_> =
        wishes.iter().filter(|found| is_profile(found)).map(|found| found.root).collect();
    let mut roots: Vec<_> = implying.map(|found| found.root).filter(|root| !served.contains(root)).collect();
    roots.sort_unstable_by_key(|root| root.to_u32());
    roots.dedup();
    roots.into_iter().filter_map(Class::of).filter(|root| !root.is_foreign() && !root.is_out_of_reach()).collect()
}

/// Defines the profile that a table's summaries imply, if it still lacks one once its statistics are locked.
pub fn imply(catalog: &Catalog, root: Oid) {
    pg::table::lock(root, READ_LOCK);
    catalog.lock(root);
    for root in lacking(catalog, Some(root)) {
        replace(catalog, &root, ALL_COLUMNS, &Request { wish: Wish::Implied, may_grow: true, ..Request::default() });
    }
}

/// Brings a table's profile into line with its summaries, after one was built or dropped. A failure only warns.
pub fn follow_summaries(relation: Oid) {
    let catalog = Catalog::get();
    imply(&catalog, relation);
    let Some(root) = Class::of(relation) else { return };
    for definition in catalog.definitions(Some(relation)).into_iter().filter(is_profile) {
        if let Err(failure) = attempt(|| refresh::refresh(&catalog, &definition, Scope::Changed(relation), READ_LOCK)) {
            refresh::record_failure(&catalog, &definition, &failure);
            let reason = reason_for(failure, &definition, &root);
            warn(
                &format!("could not build the profile of table \"{}\": {reason}", root.name),
                "Its summaries are in use, but other conditions are taken as independent of their patterns.",
                "Mend the cause and run refresh_like_stats(), or run drop_like_profile().",
            );
        }
    }
}
