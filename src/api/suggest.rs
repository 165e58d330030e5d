//! `suggest_like_stats`.

use pg::encoding::encode;
use pg::out_of_memory::require_room;
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;
use store::freshness::gauge;

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn suggest_like_stats() -> TableIterator<
    'static,
    (
        name!(relation, Option<Oid>),
        name!(col, Option<Vec<u8>>),
        name!(reason, Vec<u8>),
        name!(statement, Option<Vec<u8>>),
    ),
> {
    require_room();
    gauge::expire_all();
    TableIterator::new(advisor::suggestions().into_iter().map(|suggestion| {
        (
            suggestion.relation,
            suggestion.col.as_deref().map(encode),
            encode(&suggestion.reason),
            suggestion.statement.as_deref().map(encode),
        )
    }))
}
