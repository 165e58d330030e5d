//! `build_like_stats`, `drop_like_stats` and `refresh_like_stats`.

use super::{required, sized, warn_if_detached};
use maintenance::define::{self, open};
use maintenance::refresh::{self, Scope};
use maintenance::status::{Status, reason_for};
use maintenance::{hints, profiles, shards};
use pg::encoding::{decode, encode};
use pg::lookup::with_ancestors;
use pg::out_of_memory::require_room;
use pg::table::{Class, READ_LOCK, Table};
use pg::transaction::attempt;
use pg::{errors::*, require_writable};
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;
use std::borrow::Cow;
use store::access;
use store::catalog::{Catalog, definitions::Definition};
use store::kind::Kind;
use store::request::{Request, Wish};
use store::target::{Naming, Target};

#[pg_extern(sql = false)]
fn build_like_stats(
    relation: Option<Oid>,
    col: Option<&[u8]>,
    method: Option<&[u8]>,
    error_bound: Option<f64>,
    max_length: Option<i32>,
    epsilon: Option<i32>,
    max_size: Option<&[u8]>,
) -> Vec<u8> {
    require_room();
    require_writable(c"build_like_stats()");
    let request = Request {
        method: decode(required(method, "method")).to_ascii_lowercase(),
        error_bound: required(error_bound, "error_bound"),
        max_length: required(max_length, "max_length"),
        epsilon,
        ..sized(max_size)
    };
    let (relation, col) = (required(relation, "relation"), decode(required(col, "col")));
    let built = define::build(relation, &col, &request);
    profiles::follow_summaries(relation);
    encode(&built)
}

#[pg_extern(sql = false)]
fn drop_like_stats(relation: Option<Oid>, col: Option<&[u8]>) -> i32 {
    require_room();
    require_writable(c"drop_like_stats()");
    let relation = required(relation, "relation");
    let choose = |text: Cow<str>, table: &Table, definitions: &mut Vec<Definition>| {
        definitions.retain(|found| found.kind == Kind::Summary);
        // A definition that no longer parses can still be dropped by the name that the view shows.
        let is_as_shown = definitions.iter().any(|found| found.target_name == text);
        let name = if is_as_shown { text.to_string() } else { Target::find(table, &text).name(table) };
        definitions.retain(|found| found.target_name == name);
        if definitions.is_empty() {
            let message = format!("table \"{}\" has no summary of \"{text}\"", table.class.name);
            fail(
                ERRCODE_UNDEFINED_OBJECT,
                &message,
                "Nothing was dropped.",
                "The view like_stats lists the summaries.",
            );
        }
    };
    let dropped = define::drop(relation, col.map(|col| |table: &_, all: &mut _| choose(decode(col), table, all)));
    profiles::follow_summaries(relation);
    dropped.iter().filter(|found| found.kind == Kind::Summary).count() as i32
}

/// The definitions whose statistics hold any of a table's rows: its own, and those of the tables above and under it.
fn on_rows_of(catalog: &Catalog, table: &Class) -> Vec<Definition> {
    let above = with_ancestors(table.oid).unwrap_or(vec![table.oid]);
    let is_under = |other: Oid| with_ancestors(other).is_some_and(|ancestors| ancestors.contains(&table.oid));
    let mut definitions = catalog.definitions(None);
    definitions.retain(|definition| above.contains(&definition.root) || is_under(definition.root));
    definitions
}

/// What was done and how it stands now, unless there was nothing to do.
fn refresh_one(
    catalog: &Catalog,
    definition: &Definition,
    root: &Class,
    scope: Scope,
) -> Option<(&'static str, String)> {
    match attempt(|| refresh::refresh(catalog, definition, scope, READ_LOCK)) {
        Ok(action) => Some((action?.name(), Status::of(definition, root).one_line())),
        Err(failure) => {
            refresh::record_failure(catalog, definition, &failure);
            let reason = reason_for(failure, definition, root);
            let is_forgotten = matches!(scope, Scope::Force(_) | Scope::Changed(_))
                && attempt(|| refresh::forget_if_erased(catalog, definition, root, READ_LOCK)).unwrap_or(false);
            warn(
                &format!("could not refresh {}: {reason}", definition.label(root)),
                if is_forgotten {
                    "What was built before is removed, since it may hold erased values."
                } else {
                    "What was built before stays."
                },
                "Mend the cause, or run drop_like_stats().",
            );
            Some(("failed", reason))
        }
    }
}

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn refresh_like_stats(
    relation: Option<Oid>,
    force: Option<bool>,
) -> TableIterator<
    'static,
    (name!(relation, Oid), name!(col, Option<Vec<u8>>), name!(action, &'static str), name!(detail, Vec<u8>)),
> {
    require_room();
    require_writable(c"refresh_like_stats()");
    let catalog = Catalog::get();
    let named = relation.map(|relation| {
        let table = open(relation, access::require_may_refresh);
        shards::require_coordinator(&table.class);
        hints::note_held_lock(&table);
        table.class.clone()
    });
    catalog.synchronize();
    warn_if_detached(&catalog);
    let force = required(force, "force");
    let scope = |definition: &Definition| match (force, relation) {
        (true, _) => Scope::Force(relation.unwrap_or(definition.root)),
        (false, Some(named)) => Scope::Changed(named),
        (false, None) => Scope::Drifted,
    };
    let lacking = profiles::lacking(&catalog, relation);
    // Another connection refreshes those for their table, and would wait for this one's locks.
    let shards =
        if relation.is_none() { catalog.parts_of_others(lacking.iter().map(|root| root.oid)) } else { Vec::new() };
    for root in lacking.iter().filter(|root| access::may_refresh(root) && !shards.contains(&root.oid)) {
        // A table that has just been dropped, say, is no reason to leave the others as they are.
        _ = attempt(|| profiles::imply(&catalog, root.oid));
    }
    let definitions = named.as_ref().map_or_else(|| catalog.listed_definitions(), |named| on_rows_of(&catalog, named));
    if !definitions.iter().filter_map(|definition| Class::of(definition.root)).any(|root| access::may_refresh(&root)) {
        hints::note_nothing_to_refresh(named.as_ref(), !definitions.is_empty());
    }
    let refreshed = definitions.into_iter().filter_map(|definition| {
        let root = Class::of(definition.root).filter(|root| access::may_refresh(root) && !root.is_out_of_reach())?;
        let (action, detail) = refresh_one(&catalog, &definition, &root, scope(&definition))?;
        // The rows have no column for the kind, since summaries were once the only one.
        let detail =
            if definition.kind == Kind::Summary { detail } else { format!("{}: {detail}", definition.kind.name()) };
        let col = (definition.naming != Naming::List).then(|| encode(&definition.target_name));
        // A program that knows only of summaries must get only their rows.
        (definition.request.wish == Wish::Asked).then(|| (root.oid, col, action, encode(&detail)))
    });
    TableIterator::new(refreshed.collect::<Vec<_>>())
}
