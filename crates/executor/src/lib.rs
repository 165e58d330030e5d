//! Fast matching: decides pattern conditions in place of the server's functions, wherever the answer is certain.
//!
//! [`pg::executor`] puts a [`site`] in the place of each call. A site leaves its rows to the server until those have
//! taken longer than it would to [`compile`] their patterns. Under a fold, that also takes the [`cases`] of the characters,
//! which are learned from the server. No statistics are used, so it serves every column and every role.

mod cases;
mod compile;
mod site;

pub use compile::understands;

use pg::executor::{self, FastMatching};
use pg::settings::{self, Mode};
use pgrx::pg_sys;

pub fn install() {
    executor::install(FastMatching { is_enabled, is_available, for_query: site::for_query });
}

fn is_enabled() -> bool {
    Mode::usual() == Mode::On && settings::FAST_MATCH.get()
}

/// The library may be loaded in a database that lacks the extension, has it detached, or has not updated it from a release
/// before 0.3.0. In each case `LIKE` lacks our join estimator.
fn is_available() -> bool {
    let estimator = pg::function(pg::join_estimator(pg_sys::OID_TEXT_LIKE_OP.into()));
    estimator.is_some_and(|function| function.symbol == "like_stats_likejoinsel")
}

/// Whether a query that is run now gets fast matching.
pub fn is_in_use() -> bool {
    is_enabled() && is_available()
}
