//! Lets a bitmap scan win where it is clearly the quickest way to find all matches.
//!
//! The planner prices each page of a bitmap scan as if it came from disk. A count that was far too low used to hide
//! that. With a true one it turns to a scan of the whole table, or reads a large index to spare itself a few pages.
//!
//! So we take the planner's bitmap, leave out the indexes that take longer than they save, and compare the times. If it
//! is clearly the quicker, it gets a cost just under that of the planner's choice. The table as a whole thus costs what
//! it did, and its place among joins stays. Even from disk, such a scan reads no page that the whole scan would not.

use super::clock;
use crate::pg::planner::{Path, Relation, Restriction};
use crate::planner::apply::charge;
use crate::planner::path_notes::CostChange;
use crate::planner::price::nanoseconds;
use crate::planner::statement::Statement;

/// Times that are worked out may be off by about this factor.
const CLEARLY_QUICKER: f64 = 1.25;
/// The planner takes costs that differ by a hundredth for equal.
const JUST_UNDER: f64 = 0.98;
/// To save fewer nanoseconds than this, the planner's choice of indexes is not questioned.
const SHORT_SCAN: f64 = 500_000.0;

/// The planner's bitmap scan, which is made again if it has lost and might take less than `time`.
fn planners_own<'p>(statement: &Statement, table: Relation<'p>, time: f64) -> Option<Path<'p>> {
    table.paths().find(|path| path.is_bitmap_scan() && !path.is_parameterized()).or_else(|| {
        let least_share = *statement.paths.borrow().least_shares.get(&table.id())?;
        let least_time = clock::of_fetching(table, table.rows().max(least_share * table.table_rows()));
        let may_run = |own: Restriction| own.clause().has_mutable_function();
        let is_promising = nanoseconds(time) > SHORT_SCAN && least_time < time;
        // Pricing an index runs the stable functions in its conditions, which must not be run again.
        let is_safe = || !table.restrictions().chain(table.join_restrictions()).any(may_run);
        let scan = (is_promising && is_safe()).then(|| table.bitmap_scan_again()).flatten()?;
        Some(charge::settled(statement, scan))
    })
}

/// Leaves out one index after another, for as long as that saves much time. A quick index is kept, in case another
/// gives more rows than is expected.
fn thinned<'p>(statement: &Statement, mut scan: Path<'p>) -> Path<'p> {
    loop {
        let fewer = scan.with_one_bitmap_less().into_iter().map(|fewer| charge::settled(statement, fewer));
        let timed = fewer.map(|fewer| (fewer, clock::whole(statement, fewer)));
        match timed.min_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((fewer, time)) if nanoseconds(clock::whole(statement, scan) - time) > SHORT_SCAN => scan = fewer,
            _ => return scan,
        }
    }
}

pub fn prefer_if_quicker(statement: &Statement, table: Relation) -> Option<()> {
    statement.paths.borrow().least_shares.get(&table.id())?;
    let paths = || table.all_paths().filter(|path| !path.is_parameterized() && !path.is_disabled());
    let chosen = paths().min_by(|a, b| a.gathered_cost().total_cmp(&b.gathered_cost()))?;
    let time_to_beat = clock::whole(statement, chosen) / CLEARLY_QUICKER;
    let scan = thinned(statement, planners_own(statement, table, time_to_beat).filter(|own| !own.is_disabled())?);
    let is_quicker = clock::whole(statement, scan) < time_to_beat;
    if is_quicker || scan.total_cost() < chosen.gathered_cost() {
        let change = (JUST_UNDER * chosen.gathered_cost() / scan.total_cost()).min(1.0);
        scan.scale_costs(change);
        table.offer(scan);
        if change < 1.0 {
            statement.paths.borrow_mut().note(table, CostChange::Bitmap { share: change });
        }
    }
    Some(())
}
