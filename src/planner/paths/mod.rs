//! Prices the ways to scan a table that has a pattern by what they will really read.
//!
//! While the planner makes its paths, a b-tree's range gets the count of its [`prefix`], and a [`trigram`] index is
//! charged for the entries that it reads. Afterwards a [`bitmap`] scan wins where it is the quickest.
//!
//! In a join, [`probes`] prices the lookups of the matches' partners, and [`materialize`] the first row of a loop that
//! reads all of its inner side. The [`clock`] works out what any path takes.

pub mod bitmap;
pub mod clock;
mod materialize;
pub mod prefix;
mod probes;
pub mod trigram;

pub use clock::surcharge;

use super::scan::Scan;
use super::statement::Statement;
use crate::pg::planner::{Pairing, Relation};
use crate::pg::settings;

/// Whether a table's paths are ours to price. They are not unless we have estimated one of its patterns.
pub fn applies(scan: &Scan, relation: Relation) -> bool {
    settings::PATH_COSTS.get()
        && relation.is_plain_table()
        && !relation.is_empty()
        && !relation.level.is_plain_cursor()
        && scan.matches.iter().any(|found| found.given.is_some())
}

/// Prices the nested loops of a pairing that has a pattern. Returns whether its lookups have become cheaper.
pub fn price_loops(statement: &Statement, pairing: Pairing) -> bool {
    let has_priced = |relation| statement.paths.borrow().has_priced(relation);
    if pairing.join.level.may_stop_early() && has_priced(pairing.join) {
        materialize::price(pairing);
    }
    has_priced(pairing.outer) && probes::price(statement, pairing).is_some()
}
