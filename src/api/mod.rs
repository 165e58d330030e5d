//! The SQL functions that are written in Rust; the files in `sql/` declare them.
//!
//! They check their arguments, call a lower layer, and turn its answer into text. Text crosses as bytes,
//! for pgrx would take it to be UTF-8 whatever the server's encoding.

mod activity;
mod check;
mod compare;
mod define;
mod estimate;
mod explain;
mod expression;
mod inspected;
mod profile;
mod set;
mod shard;
mod suggest;
mod view;

use pg::transaction::attempt;
use pg::{encoding::decode, errors::*};
use store::catalog::{Catalog, attachment::Attachment};
use store::request::Request;

fn required<T>(argument: Option<T>, name: &str) -> T {
    let message = || format!("{name} must not be NULL");
    argument.unwrap_or_else(|| {
        fail(ERRCODE_NULL_VALUE_NOT_ALLOWED, &message(), "NULL has no meaning here.", "Give it a value.")
    })
}

/// A request with only the argument `max_size`.
fn sized(max_size: Option<&[u8]>) -> Request {
    let Some(text) = max_size else { return Request::default() };
    let max_bytes = attempt(|| pg::size_in_bytes(text)).unwrap_or_else(|_| {
        let message = format!("invalid value for max_size: \"{}\"", decode(text));
        let hint = "Give a size such as '512kB' or '16MB'.";
        fail(ERRCODE_INVALID_PARAMETER_VALUE, &message, "It is not a number with a unit.", hint)
    });
    Request { max_bytes, may_grow: false, ..Request::default() }
}

/// For the functions whose result would otherwise look as if the extension were at work.
fn warn_if_detached(catalog: &Catalog) {
    if matches!(catalog.attachment(), Attachment::Detached) {
        warn("pg_like_stats is detached", "No query gains from it.", "Run attach_like_stats() as a superuser.");
    }
}
