//! The SQL functions that are written in Rust; the files in `sql/` declare them.
//!
//! They check their arguments, call a lower layer, and turn its answer into text. Text crosses as bytes,
//! for pgrx would take it to be UTF-8 whatever the server's encoding.

mod define;
mod estimate;
mod expression;
mod view;

use crate::pg::errors::*;

fn required<T>(argument: Option<T>, name: &str) -> T {
    let message = || format!("{name} must not be NULL");
    argument.unwrap_or_else(|| {
        fail(ERRCODE_NULL_VALUE_NOT_ALLOWED, &message(), "NULL has no meaning here.", "Give it a value.")
    })
}
