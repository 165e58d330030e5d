//! Decides how much work a profile's estimate for one table is worth. Efforts are in about nanoseconds.

use crate::pg::planner::{Path, Relation};
use crate::planner::paths::clock;
use crate::planner::price::nanoseconds;
use crate::planner::reason::Reason;
use crate::planner::scan::depth;
use crate::planner::statement::Statement;
use crate::store::freshness::gauge::Depth;
use estimators::{HARMLESS_ROWS, profile::Allowance};

/// The most effort for one table, with all its partitions, and the least for one of those.
const MOST_EFFORT: f64 = 130_000.0;
const LEAST_EFFORT: f64 = 20_000.0;
/// A query on one table spends no more than this share of its time. If it stops early, it spends less, for the number
/// of rows that it never reads decides little.
const SHARE_OF_TIME: f64 = 0.25;
const SHARE_IF_STOPPING: f64 = 0.1;
/// After this many of a statement's tables and partitions, an estimate must be a small part of the cost of its scan.
/// So must any, in a statement with too many partitions to probe them all.
const FREE_ESTIMATES: usize = 16;
const SMALL_SHARE_OF_COST: f64 = 0.01;

/// The time of the quickest way to produce this share of a relation's rows.
fn time_of(relation: Relation, share: f64) -> f64 {
    let statement = Statement::of(relation.level);
    let of_path = |path: Path| match statement.as_ref().and_then(|statement| clock::of(statement, path)) {
        Some(clock) => clock.startup + share * clock.run,
        None => path.total_cost(),
    };
    nanoseconds(relation.paths().filter(|path| !path.is_parameterized()).map(of_path).fold(f64::INFINITY, f64::min))
}

/// Under a join, or in a subquery, more than the scan's own cost depends on its rows.
fn is_alone(relation: Relation) -> bool {
    relation.level.is_top() && relation.level.has_one_relation()
}

/// Whether a unique index leaves one row, or the whole query is a short range of one. Of any other column, stock
/// takes a value that it has not seen for a rare one.
fn has_few_rows(relation: Relation) -> bool {
    let most = if is_alone(relation) { HARMLESS_ROWS } else { 1.0 };
    let is_lookup = |path: Path| path.searches_whole_key() && path.fetched_rows().is_some_and(|rows| rows <= most);
    relation.paths().any(|path| !path.is_parameterized() && is_lookup(path))
}

/// The error is why a table is not to be estimated at all, after so many others of its statement.
pub fn check_worth(relation: Relation, earlier: usize) -> Result<(), Reason> {
    let is_one_of_many = earlier >= FREE_ESTIMATES || depth(relation) == Depth::Glance;
    match () {
        () if has_few_rows(relation) => Err(Reason::FewRows),
        () if is_one_of_many && SMALL_SHARE_OF_COST * time_of(relation, 1.0) < LEAST_EFFORT => Err(Reason::ManyTables),
        () => Ok(()),
    }
}

pub fn allowance(relation: Relation) -> Allowance {
    let top = relation.topmost();
    let effort = MOST_EFFORT * (relation.rows() / top.rows().max(1.0)).min(1.0);
    let of_time = if relation.level.may_stop_early() { SHARE_IF_STOPPING } else { SHARE_OF_TIME };
    let for_rows = |share| {
        let worth = if is_alone(relation) { effort.min(of_time * time_of(relation, share)) } else { effort };
        worth.max(LEAST_EFFORT) as u32
    };
    // A LIMIT makes the query cheap only if many rows pass.
    Allowance { usual: for_rows(relation.level.wanted_share(top.rows())), if_few_pass: for_rows(1.0), witnesses: 0.0 }
}
