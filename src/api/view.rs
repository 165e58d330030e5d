//! The rows of the view `like_stats`, and the columns that `like_profiles` has too.

use maintenance::status::Status;
use pg::encoding::encode;
use pg::out_of_memory::require_room;
use pg::settings::{self, Mode};
use pg::table::Class;
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;
use planner::Reason;
use store::access;
use store::catalog::{Catalog, attachment::Attachment, definitions::Definition};
use store::freshness::gauge;
use store::kind::Kind;

/// The column `changed` is rounded to one part in this many.
const PRECISION: f64 = 10_000.0;

/// The column `changed`.
pub fn changed(status: &Status) -> Option<f64> {
    status.drift.map(|drift| (drift.share() * PRECISION).round() / PRECISION)
}

/// The column `status`.
pub fn describe(status: &Status, definition: &Definition, root: &Class, attachment: &Attachment) -> String {
    let standing = match (&status.obstacle, attachment) {
        (_, Attachment::Detached) => attachment.to_string(),
        _ if let Some(reason) = Reason::of_mode(Mode::usual()) => reason.to_string(),
        _ if !settings::PROFILES.get() && definition.kind == Kind::Profile => Reason::ProfilesDisabled.to_string(),
        (Some(obstacle), _) if status.in_use > 0 => {
            format!("partly in use, on {} of {} tables; {obstacle}", status.in_use, status.leaves)
        }
        (Some(obstacle), _) => obstacle.to_string(),
        (None, _) => attachment.to_string(),
    };
    match &definition.failure {
        Some((failure, _)) if access::may_read_errors(root, &definition.columns) => {
            format!("{standing}; the last refresh failed: {failure}")
        }
        Some(_) => format!("{standing}; the last refresh failed"),
        None => standing,
    }
}

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn report() -> TableIterator<
    'static,
    (
        name!(relation, Oid),
        name!(col, Vec<u8>),
        name!(method, Vec<u8>),
        name!(row_count, Option<i64>),
        name!(size_bytes, Option<i64>),
        // A timestamp is a bigint underneath.
        name!(built_at, Option<i64>),
        name!(guarantee, Option<String>),
        name!(changed, Option<f64>),
        name!(status, Vec<u8>),
    ),
> {
    require_room();
    gauge::expire_all();
    let catalog = Catalog::get();
    let attachment = catalog.attachment();
    let rows =
        catalog.listed_definitions().into_iter().filter(|definition| definition.kind == Kind::Summary).filter_map(
            |definition| {
                let root = Class::of(definition.root)?;
                let status = Status::of(&definition, &root);
                Some((
                    definition.root,
                    encode(&definition.target_name),
                    encode(&definition.request.method),
                    status.guarantee().map(|_| status.rows as i64),
                    status.built_at.map(|_| status.bytes as i64),
                    status.built_at,
                    status.guarantee(),
                    changed(&status),
                    encode(&describe(&status, &definition, &root, &attachment)),
                ))
            },
        );
    TableIterator::new(rows.collect::<Vec<_>>())
}
