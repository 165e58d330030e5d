//! Prices the first rows of the paths that may stop early.
//!
//! The planner takes a share of a path's rows to cost its startup and that share of the rest. We work out the time
//! that those rows take, and move the path's startup cost until the planner's sum comes to that.
//!
//! The path competes with one that finds all matches first, whose cost may be far above its time: a bitmap scan's
//! pages are priced as if they came from disk. That excess is the rival's *premium*. A path pays the same premium if it
//! takes as long as the rival, and a part of it if less. So the quicker of the two is also the cheaper.

use super::first_joined;
use super::need::Need;
use super::shares::{charged, excess, share_produced, share_read};
use super::survey::DOUBT;
use crate::pg::planner::{Fit, Path, Relation, cost_settings, operator_cost};
use crate::planner::path_notes::{CostChange, Doubt, IndexName};
use crate::planner::statement::Statement;

/// The planner takes costs that differ by a hundredth for equal.
const CLEARLY_MORE: f64 = 1.02;

/// The path that the planner would take if none stopped early.
struct Rival {
    time: f64,
    premium: f64,
}

impl Rival {
    fn among(statement: &Statement, paths: &[Path], share: f64) -> Option<Self> {
        // A bitmap scan may stop early too, once its bitmap is made.
        let share_of = |path: Path| if path.is_bitmap_scan() && path.fit() == Fit::Whole { share } else { 1.0 };
        let cost = |&path: &Path| charged(path, share_of(path)) + path.setup_cost();
        let path = paths.iter().filter(|path| !path.is_disabled()).min_by(|a, b| cost(a).total_cmp(&cost(b)))?;
        let excess = excess(statement, *path, share_of(*path));
        Some(Self { time: (cost(path) + excess).max(f64::MIN_POSITIVE), premium: (-excess).max(0.0) })
    }

    fn price_of(&self, time: f64) -> f64 {
        time + self.premium * (time / self.time).clamp(0.0, 1.0)
    }
}

/// Raises a path's startup cost until the planner charges `price` for this share of its rows.
/// Returns whether it has risen.
fn raise(statement: &Statement, path: Path, share: f64, price: f64) -> bool {
    let before = path.startup_cost();
    statement.hedge(path, (price - share * path.total_cost()) / (1.0 - share));
    path.startup_cost() > before
}

/// Lowers a walk's total cost until the planner charges `price` for this share of its rows. It stays above `cheapest`,
/// so that it is not taken for a good way to get all of them.
fn lower(statement: &Statement, walk: Path, share: f64, price: f64, cheapest: f64) {
    let total = (walk.startup_cost() + (price - walk.startup_cost()) / share).max(CLEARLY_MORE * cheapest);
    let change = (total - walk.total_cost()).min(0.0);
    walk.add_to_total_cost(change);
    statement.paths.borrow_mut().surcharges.entry(walk.key()).and_modify(|own| *own = (*own + change).max(0.0));
}

/// The planner does not choose among a partition's paths by their first rows. If an order is wanted it takes any path
/// that has it, however dear, and otherwise the `cheapest` for all rows. So the loser is taken away.
fn settle_partition(walk: Path, cheapest: Path, (price, is_placed): (f64, bool), share: f64) {
    let (table, level) = (walk.relation(), walk.relation().level);
    if level.wants_order() {
        let sorting = 2.0 * operator_cost() * table.rows() * (2.0 * share * table.rows()).max(2.0).log2();
        if cost_settings().may_sort && price > cheapest.total_cost() + sorting {
            table.withdraw(walk);
        }
    } else if is_placed
        && level.has_one_relation()
        && level.stops_at_limit()
        && DOUBT * price < charged(cheapest, share)
    {
        table.withdraw(cheapest);
    }
}

fn price_walk(statement: &Statement, walk: Path, need: Need, rival: &Rival) {
    let (table, Need { share_of_rows, share_charged }) = (walk.relation(), need);
    let Some(outlook) = statement.paths.borrow().outlooks.get(&walk.key()).cloned() else {
        if share_of_rows >= 1.0 {
            statement.hedge(walk, walk.total_cost());
        }
        return;
    };
    let produced = share_produced(walk, share_of_rows);
    let read = share_read(statement, walk, produced);
    let time = charged(walk, produced) + excess(statement, walk, produced);
    // Its price falls no further than the walk is shorter than the planner thinks.
    let price = rival.price_of(time).max(charged(walk, read.min(share_of_rows)));
    let serial = table.paths().filter(|path| !path.is_parameterized());
    let cheapest = serial.min_by(|a, b| a.total_cost().total_cmp(&b.total_cost())).unwrap_or(walk);
    let has_risen = raise(statement, walk, share_charged, price);
    if walk.is_partial() {
        return;
    }
    if !has_risen && table.level.has_one_relation() && table.level.stops_at_limit() {
        lower(statement, walk, share_charged, price, cheapest.total_cost());
    }
    let is_placed = outlook.doubt == Doubt::None;
    if table.parent().is_some() && !cheapest.is_disabled() && cheapest.id() != walk.id() {
        settle_partition(walk, cheapest, (price, is_placed), share_of_rows);
    }
    let index = walk.index_search().map(|own| IndexName(own.index_oid()));
    let rows = (read * walk.fetched_rows().unwrap_or(0.0)).max(1.0);
    statement.paths.borrow_mut().note(table, CostChange::FirstRows { index, rows, is_placed });
}

/// Returns whether the price of any path has risen.
pub fn price(statement: &Statement, relation: Relation, need: Need) -> bool {
    let paths: Vec<_> = relation.all_paths().filter(|path| !path.is_parameterized()).collect();
    let may_stop =
        |path: &&Path| path.fit() != Fit::None && path.startup_cost() < path.total_cost() && !path.is_disabled();
    let has_choice = paths.len() > 1 && paths.iter().any(|path| may_stop(&path));
    let Some(rival) = has_choice.then(|| Rival::among(statement, &paths, need.share_of_rows)).flatten() else {
        return false;
    };
    let stopping: Vec<_> = paths.iter().filter(may_stop).copied().collect();
    let mut has_risen = false;
    if relation.table().is_some() {
        stopping.into_iter().for_each(|walk| price_walk(statement, walk, need, &rival));
    } else {
        for (join, time) in first_joined::times(statement, &stopping, need.share_of_rows) {
            has_risen |= raise(statement, join, need.share_charged, rival.price_of(time));
        }
    }
    has_risen
}
