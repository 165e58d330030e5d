//! The rows of the view `like_stats_activity`. Only the text of an error can tell anything of a table's values.

use crate::maintenance::due::is_definition_due;
use crate::maintenance::status::Status;
use crate::pg::encoding::encode;
use crate::pg::table::Class;
use crate::pg::transaction::attempt_at_once;
use crate::store::access;
use crate::store::catalog::{Catalog, attachment::Attachment, definitions::Definition};
use crate::store::records::{Records, usage::Usage};
use crate::store::target::Naming;
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;

/// The columns `state` and `is_due`.
fn standing(definition: &Definition, root: &Class, attachment: &Attachment) -> (&'static str, Option<bool>) {
    let state = match attachment {
        Attachment::Detached => "detached",
        _ => Status::obstacle_for_readers(definition, root).map_or("in use", |obstacle| obstacle.state()),
    };
    (state, attempt_at_once(|| is_definition_due(definition, root)).ok())
}

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn report_activity() -> TableIterator<
    'static,
    (
        name!(relation, Oid),
        name!(kind, &'static str),
        name!(col, Option<Vec<u8>>),
        name!(state, Option<&'static str>),
        name!(is_due, Option<bool>),
        name!(uses, Option<i64>),
        // A timestamp is a bigint underneath.
        name!(last_used, Option<i64>),
        name!(fallbacks, Option<i64>),
        name!(fallback_reason, Option<String>),
        name!(counted_since, Option<i64>),
        name!(last_refresh, Option<i64>),
        name!(last_refresh_result, Option<String>),
        name!(last_refresh_error, Option<Vec<u8>>),
    ),
> {
    let catalog = Catalog::get();
    let (attachment, records, refreshes) = (catalog.attachment(), Records::open(), catalog.last_refreshes());
    let row = |definition: Definition| {
        let root = Class::of(definition.root)?;
        let is_shown = access::may_watch(&root, &definition.columns);
        let (state, is_due) = is_shown.then(|| standing(&definition, &root, &attachment)).unzip();
        let usage = records.filter(|_| is_shown).and_then(|records| records.usage(root.oid, definition.id));
        let usage = usage.as_ref();
        let gave_way = usage.and_then(Usage::last_gave_way).map(|time| (time, Some("gave way".to_owned())));
        let (last_refresh, result) = refreshes.get(&definition.id).filter(|_| is_shown).cloned().max(gave_way).unzip();
        let failure = definition.failure.as_ref().filter(|_| access::may_read_errors(&root, &definition.columns));
        Some((
            root.oid,
            definition.kind.name,
            (definition.naming != Naming::List).then(|| encode(&definition.target_name)),
            state,
            is_due.flatten(),
            usage.map(|usage| usage.uses() as i64),
            usage.and_then(Usage::last_used),
            usage.map(|usage| usage.fallbacks() as i64),
            usage.and_then(Usage::commonest_fallback).map(|fallback| fallback.to_string()),
            usage.map(Usage::since),
            last_refresh,
            result.flatten(),
            failure.map(|failure| encode(&failure.0)),
        ))
    };
    TableIterator::new(catalog.definitions(None).into_iter().filter_map(row).collect::<Vec<_>>())
}
