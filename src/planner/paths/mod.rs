//! Prices the ways to scan a table that has a pattern by what they will really read.
//!
//! While the planner makes its paths, a b-tree's range gets the count of its [`prefix`], and a [`trigram`] index is
//! charged for the entries that it reads. Afterwards a [`bitmap`] scan wins where it is the quickest.
//!
//! Then come the *walks*: the scans that give their rows one by one, and so may stop early. [`need`] says how many
//! rows are wanted of a table, [`survey`] finds out how far each walk must go for them, [`clock`] and [`shares`] what
//! that takes, and [`first_rows`] puts it into the paths' costs. In a join, [`first_joined`] gives that time, and
//! [`probes`] prices the lookups of the matches' partners.

pub mod bitmap;
pub mod clock;
mod first_joined;
mod first_rows;
mod need;
pub mod prefix;
mod probes;
mod shares;
mod survey;
pub mod trigram;

pub use clock::surcharge;
pub use survey::DOUBT;

use super::path_notes::Probes;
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

/// Prices the first rows of a table's walks. Under a join that waits until it is known how many are wanted.
pub fn price_walks(statement: &Statement, scan: &mut Scan, relation: Relation) {
    if !applies(scan, relation) || !relation.level.may_stop_early() || statement.is_hedged(relation) {
        return;
    }
    // Even if the table has fewer matches than rows are wanted, their partners may be more.
    statement.paths.borrow_mut().stopping_levels.insert(relation.level.id());
    let Some(need) = need::of(statement, relation) else { return };
    survey::note_outlooks(statement, scan, relation, need.share_of_rows);
    if relation.is_whole_level() || relation.parent().is_some() {
        first_rows::price(statement, relation, need);
    }
}

/// Prices the first rows of the join of all of a level's tables, if one of those has a pattern. Returns whether any
/// path's price has risen.
pub fn price_join(statement: &Statement, join: Relation) -> bool {
    let may_stop = statement.paths.borrow().stopping_levels.contains(&join.level.id());
    let is_open = may_stop && !statement.is_hedged(join);
    is_open.then(|| need::of(statement, join)).flatten().is_some_and(|need| first_rows::price(statement, join, need))
}

/// Prices the nested loop of a pairing whose outer side has a pattern. Returns whether it has become cheaper.
pub fn price_loop<'p>(statement: &Statement, pairing: Pairing<'p>, probes: &Probes<'p>) -> bool {
    let is_open = statement.paths.borrow().has_priced(pairing.outer) && !statement.is_hedged(pairing.join);
    is_open && probes::price(statement, pairing, probes).is_some()
}
