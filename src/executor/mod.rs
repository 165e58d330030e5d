//! Fast matching: decides pattern conditions in place of the server's functions, wherever the answer is certain.
//!
//! [`crate::pg::executor`] puts a [`site`] in the place of each call. A site leaves its rows to the server until those have
//! taken longer than it would to [`compile`] their patterns. Under a fold, that also takes the [`cases`] of the characters,
//! which are learned from the server. No statistics are used, so it serves every column and every role.

mod cases;
mod compile;
mod site;

pub use compile::understands;

use crate::pg::executor::{self, FastMatching};
use crate::pg::{self, settings};
use crate::store::cache;
use pgrx::pg_sys;

pub fn install() {
    executor::install(FastMatching { is_enabled, is_available, for_query: site::for_query });
}

fn is_enabled() -> bool {
    settings::are_defined() && settings::ENABLED.get() && settings::FAST_MATCH.get()
}

/// The library may be loaded in a database that lacks the extension, has another version of it, or has it detached.
fn is_available() -> bool {
    !pg::is_built_in(pg::operator_estimator(pg_sys::OID_TEXT_LIKE_OP.into())) && cache::is_extension_current()
}

/// Whether a query that is run now gets fast matching.
pub fn is_in_use() -> bool {
    is_enabled() && is_available()
}
