//! Lets a bitmap scan win where it is clearly the quickest way to find all matches.
//!
//! The planner prices each page of a bitmap scan as if it came from disk. A count that was far too low used to hide
//! that. With a true one it turns to a scan of the whole table, or reads a large index to spare itself a few pages.
//!
//! So we take the planner's bitmap, leave out the indexes that take longer than they save, and compare the times. If it
//! is clearly the quicker, it gets a cost just under that of the planner's choice. Even from disk, such a scan reads no
//! page that the whole scan would not.
//!
//! In a join, the true count would also turn the planner to a loop over another index, whose pages it takes for cached.
//! So there the count raises the scan's cost only as far as its time.

use crate::costs::scans::still_due;
use crate::costs::time::{self, nanoseconds};
use crate::selectivity::rows::likely_stock_rows;
use crate::statement::Statement;
use crate::table::SearchedTable;
use pg::planner::{Path, RelOptInfo};

/// Times that are worked out may be off by about this factor.
const CLEARLY_QUICKER: f64 = 1.25;
/// The planner takes costs that differ by a hundredth for equal.
const JUST_UNDER: f64 = 0.98;
/// To save fewer nanoseconds than this, the planner's choice of indexes is not questioned.
const SHORT_SCAN: f64 = 500_000.0;

/// A scan that has just been made, with its charges put right.
fn charged<'p>(statement: &Statement, scan: Path<'p>) -> Path<'p> {
    scan.add_to_total_cost(still_due(statement, scan));
    scan
}

/// The planner's bitmap scan, which is made again if it has lost and might take less than `time`. No index gives less
/// than `least_share` of the table.
fn planners_own<'p>(statement: &Statement, rel: RelOptInfo<'p>, least_share: f64, time: f64) -> Option<Path<'p>> {
    if let Some(scan) = rel.paths().find(|path| path.is_bitmap_scan() && !path.is_parameterized()) {
        return Some(scan);
    }
    let least_time = time::heap(rel).bitmap_visits(rel.rows().max(least_share * rel.tuples()));
    let is_promising = nanoseconds(time) > SHORT_SCAN && least_time < time;
    // Pricing an index runs the stable functions in its conditions, which must not be run again.
    if !is_promising || rel.all_restrictions().any(|restriction| restriction.clause().has_mutable_function()) {
        return None;
    }
    Some(charged(statement, rel.bitmap_scan_again()?))
}

/// Leaves out one index after another, for as long as that saves much time. A quick index is kept, in case another
/// gives more rows than is expected.
fn thinned<'p>(statement: &Statement, mut scan: Path<'p>) -> Path<'p> {
    loop {
        let fewer = scan.with_one_bitmap_less().into_iter().map(|fewer| charged(statement, fewer));
        let timed = fewer.map(|fewer| (fewer, time::whole(statement, fewer)));
        match timed.min_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((fewer, time)) if nanoseconds(time::whole(statement, scan) - time) > SHORT_SCAN => scan = fewer,
            _ => return scan,
        }
    }
}

/// Returns the share of its cost that a bitmap scan has been offered at, if that is less than all.
pub fn offer(statement: &Statement, table: &SearchedTable, rel: RelOptInfo) -> Option<f64> {
    let least_share = table.indexes.least_share.get()?;
    let paths = rel.all_paths().filter(|path| !path.is_parameterized() && !path.is_disabled());
    let chosen = paths.min_by(|a, b| a.gathered_cost().total_cmp(&b.gathered_cost()))?;
    let time_to_beat = time::whole(statement, chosen) / CLEARLY_QUICKER;
    let scan = planners_own(statement, rel, least_share, time_to_beat).filter(|scan| !scan.is_disabled())?;
    let scan = thinned(statement, scan);
    let (time, mut cost) = (time::whole(statement, scan), scan.total_cost());
    if time < time_to_beat {
        cost = cost.min(JUST_UNDER * chosen.gathered_cost());
    }
    if rel.top_parent().is_joined() {
        let by_stock = scan.total_cost() * likely_stock_rows(table.patterns.get()?, rel) / rel.rows();
        cost = cost.min(time.max(by_stock));
    }
    if cost >= chosen.gathered_cost() {
        return None;
    }
    let share = cost / scan.total_cost();
    scan.scale_costs(share);
    rel.offer(scan);
    (share < 1.0).then_some(share)
}
