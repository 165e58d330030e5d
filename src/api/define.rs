//! `build_like_stats`, `drop_like_stats` and `refresh_like_stats`.

use super::status::Status;
use super::{open, required};
use crate::build::{self, Scope};
use crate::catalog::Catalog;
use crate::catalog::definitions::{Definition, Request};
use crate::pg::errors::*;
use crate::pg::table::{Class, READ_LOCK};
use crate::pg::transaction::attempt;
use crate::target::Target;
use crate::text::encoding::{decode, encode};
use crate::{access, cache, settings, worker};
use pgrx::pg_sys::{self, Oid};
use pgrx::prelude::*;
use std::ffi::CStr;

fn require_writable(function: &CStr) {
    // SAFETY: they raise an error that names the function, or do nothing.
    unsafe {
        pg_sys::PreventCommandDuringRecovery(function.as_ptr());
        pg_sys::PreventCommandIfReadOnly(function.as_ptr());
    }
}

fn size_in_bytes(text: &[u8]) -> i64 {
    // SAFETY: it takes a text and returns a bigint.
    let parse = || unsafe { pgrx::direct_function_call::<i64>(pg_sys::pg_size_bytes, &[text.into_datum()]) };
    attempt(parse).ok().flatten().unwrap_or_else(|| {
        fail(
            ERRCODE_INVALID_PARAMETER_VALUE,
            &format!("invalid value for max_size: \"{}\"", decode(text)),
            "Give a size such as '512kB' or '16MB'.",
        )
    })
}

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
    require_writable(c"build_like_stats()");
    let request = Request {
        method: decode(required(method, "method")).to_ascii_lowercase(),
        error_bound: required(error_bound, "error_bound"),
        max_length: required(max_length, "max_length"),
        epsilon,
        max_bytes: max_size.map_or_else(|| i64::from(settings::MAX_SIZE_KB.get()) * 1024, size_in_bytes),
    };
    request.options();
    let catalog = Catalog::get();
    let table = open(required(relation, "relation"), access::require_owner);
    let target = Target::find(&table, &decode(required(col, "col")));
    let (root, label) = (table.class.clone(), target.label(&table));
    catalog.lock(root.oid);
    let leaves = root.leaves(READ_LOCK);
    catalog.synchronize();
    let definition = catalog.define(&root, &label, target.column.is_none(), &request);
    build::run(&catalog, &definition, &root, &leaves, Scope::Force);
    worker::announce_database();
    encode(&format!("{}.{label}: {}", root.name, Status::of(&definition, &root).summary()))
}

#[pg_extern(sql = false)]
fn drop_like_stats(relation: Option<Oid>, col: Option<&[u8]>) -> i32 {
    require_writable(c"drop_like_stats()");
    let catalog = Catalog::get();
    let table = open(required(relation, "relation"), access::require_owner);
    catalog.lock(table.class.oid);
    catalog.synchronize();
    let mut definitions = catalog.definitions(Some(table.class.oid));
    if let Some(text) = col.map(decode) {
        // A definition that no longer parses can still be dropped by the name that the view shows.
        let label = if definitions.iter().any(|found| found.label == text) {
            text.to_string()
        } else {
            Target::find(&table, &text).label(&table)
        };
        definitions.retain(|found| found.label == label);
        if definitions.is_empty() {
            let message = format!("table \"{}\" has no summary of \"{text}\"", table.class.name);
            fail(ERRCODE_UNDEFINED_OBJECT, &message, "The view like_stats lists the summaries.");
        }
    }
    for definition in &definitions {
        catalog.forget(definition);
        _ = attempt(|| cache::shared::retire(definition.id));
    }
    table.class.leaves(READ_LOCK).iter().chain([&table.class]).for_each(Class::invalidate);
    definitions.len() as i32
}

/// What was done and how it stands now, unless there was nothing to do.
fn refresh_one(
    catalog: &Catalog,
    definition: &Definition,
    root: &Class,
    scope: Scope,
) -> Option<(&'static str, String)> {
    match attempt(|| build::refresh(catalog, definition, scope, READ_LOCK)) {
        Ok(action) => Some((action?.name(), Status::of(definition, root).summary())),
        Err(failure) => {
            build::record_failure(catalog, definition, &failure);
            let reason = if access::may_read_errors(root, &definition.columns) {
                failure.message
            } else {
                format!("SQLSTATE {}", failure.sqlstate())
            };
            warn(
                &format!("could not refresh the summary of {}.{}: {reason}", root.name, definition.label),
                "The earlier summary stays.",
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
    (name!(relation, Oid), name!(col, Vec<u8>), name!(action, &'static str), name!(detail, Vec<u8>)),
> {
    require_writable(c"refresh_like_stats()");
    let catalog = Catalog::get();
    if let Some(relation) = relation {
        open(relation, |table| {
            if !access::may_refresh(table) {
                let message = format!("permission denied to refresh the summaries of table \"{}\"", table.name);
                fail(ERRCODE_INSUFFICIENT_PRIVILEGE, &message, "It takes the right to ANALYZE the table.");
            }
        });
    }
    catalog.synchronize();
    let has_changed = |change: &estimators::change::Change| change.rows().changed_rows() > 0.0;
    let scope = match (required(force, "force"), relation) {
        (true, _) => Scope::Force,
        (false, Some(_)) => Scope::Changed,
        (false, None) => Scope::Drifted(&has_changed),
    };
    let refreshed = catalog.definitions(relation).into_iter().filter_map(|definition| {
        let root = Class::of(definition.root).filter(|root| access::may_refresh(root) && !root.is_out_of_reach())?;
        let (action, detail) = refresh_one(&catalog, &definition, &root, scope)?;
        Some((root.oid, encode(&definition.label), action, encode(&detail)))
    });
    TableIterator::new(refreshed.collect::<Vec<_>>())
}
