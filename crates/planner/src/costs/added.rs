//! Works out how much of a path's cost is our doing, for the two decisions that must go by the rest.
//!
//! JIT is turned on by a plan's total cost, but makes no match quicker. And the cost of a subplan
//! decides when the condition that holds it is tested, which queries rely on.

use super::charge;
use crate::statement::Statement;
use crate::table::IndexPrice;
use estimators::cost::Time;
use pg::guard::has_stack_room;
use pg::planner::adjustment::is_jit_enabled;
use pg::planner::{IndexPath, Path, PlannerInfo, Subpaths};

/// A subplan whose cost ties with another's is put just under it. The one with the pattern is likelier
/// to be the guard, and rounding would otherwise decide.
const JUST_UNDER: f64 = 1.0 - 1e-12;

/// What we have added to a path's two costs.
#[derive(Clone, Copy, Default)]
struct AddedCosts {
    startup: f64,
    total: f64,
}

fn ratio(part: f64, whole: f64) -> f64 {
    (part / whole.max(f64::MIN_POSITIVE)).clamp(0.0, 1.0)
}

fn added_to_scan(statement: &Statement, scan: Path) -> AddedCosts {
    let of_matching = scan.fetched_rows().map_or(0.0, |fetched| fetched * charge::of_fetched_row(statement, scan));
    let Some(table) = statement.table(scan.rel()) else { return AddedCosts { startup: 0.0, total: of_matching } };
    let (mut of_searches, mut unexpected) = (0.0, 0.0);
    for price in scan.index_paths().into_iter().filter_map(|path| table.indexes.of(path)) {
        match price {
            IndexPrice::Prefix { handicap, .. } => of_searches += handicap,
            IndexPrice::Trigrams { work, unexpected_share, .. } => {
                (of_searches, unexpected) = (of_searches + work, unexpected_share.max(unexpected));
            }
        }
    }
    // Stock charges for searching an index even if it expects no row.
    let of_table = scan.total_cost() - scan.index_paths().into_iter().map(IndexPath::cost).sum::<f64>();
    let of_indexes = of_searches + unexpected * of_table.max(0.0);
    let startup = if scan.is_bitmap_scan() { of_indexes } else { 0.0 };
    AddedCosts { startup, total: of_matching + of_indexes + table.surcharge(scan).unwrap_or(0.0) }
}

/// For joins it is an estimate, which errs on the high side.
fn added(statement: &Statement, path: Path) -> AddedCosts {
    if !has_stack_room() {
        return AddedCosts::default();
    }
    // A path that starts only when the one below has ended takes over all of that one's cost.
    let passed_up = |below: Path| {
        let to_below = added(statement, below);
        if path.startup_cost() >= below.total_cost() {
            AddedCosts { startup: to_below.total, ..to_below }
        } else {
            to_below
        }
    };
    let sum = |parts: &mut dyn Iterator<Item = AddedCosts>| {
        parts
            .fold(AddedCosts::default(), |a, b| AddedCosts { startup: a.startup + b.startup, total: a.total + b.total })
    };
    let join_charge: f64 = path.join_restrictions().map(|restriction| charge::amount(statement, restriction)).sum();
    let mut all = match path.subpaths() {
        Subpaths::Scan => added_to_scan(statement, path),
        Subpaths::NestedLoop { outer, inner } => {
            let (first, second) = (added(statement, outer), added(statement, inner));
            let loops = if inner.is_materialized() { 1.0 } else { outer.rows() };
            let looping = (path.total_cost() - outer.total_cost()).max(0.0);
            let repeated = (loops * second.total).min(ratio(second.total, inner.total_cost()) * looping);
            let total = first.total + (repeated + outer.rows() * inner.rows() * join_charge).min(looping);
            AddedCosts { startup: first.startup + second.startup, total }
        }
        Subpaths::Join(sides) => {
            let below = sum(&mut sides.into_iter().map(passed_up));
            let of_join = (path.total_cost() - sides.iter().map(|side| side.total_cost()).sum::<f64>()).max(0.0);
            AddedCosts { total: below.total + of_join.min(sides[0].rows() * sides[1].rows() * join_charge), ..below }
        }
        Subpaths::FirstRows(paths) => sum(&mut paths.into_iter().map(|below| {
            let (to_below, later_rows) = (added(statement, below), below.total_cost() - below.startup_cost());
            let read = if later_rows > 0.0 {
                ratio(path.total_cost() - below.startup_cost(), later_rows)
            } else {
                ratio(path.rows(), below.rows())
            };
            AddedCosts {
                startup: to_below.startup,
                total: to_below.startup + read * (to_below.total - to_below.startup),
            }
        })),
        Subpaths::Other(paths) if path.is_append() => {
            let parts: Vec<_> = paths.into_iter().map(|part| added(statement, part)).collect();
            AddedCosts { startup: parts.first().map_or(0.0, |first| first.startup), ..sum(&mut parts.into_iter()) }
        }
        Subpaths::Other(paths) => sum(&mut paths.into_iter().map(passed_up)),
    };
    all.startup = all.startup.min(path.startup_cost());
    all.total = all.total.min(path.total_cost());
    all
}

/// A path's costs without what we have added.
pub fn stock_costs(statement: &Statement, path: Path) -> Time {
    let AddedCosts { startup, total } = added(statement, path);
    let (startup, total) = (path.startup_cost() - startup, path.total_cost() - total);
    Time { startup, run: (total - startup).max(0.0) }
}

/// The share of a statement's cost that must not count towards JIT.
pub fn share_for_jit(statement: &Statement, top: PlannerInfo) -> f64 {
    let best = is_jit_enabled().then(|| top.best_path()).flatten();
    best.map_or(0.0, |path| ratio(added(statement, path).total, path.total_cost()))
}

/// Settles on the best path of a subplan, and then takes all that we have added off its cost.
pub fn take_off(statement: &Statement, subplan: PlannerInfo) {
    let Some(best) = subplan.best_path() else { return };
    let AddedCosts { startup, total } = added(statement, best);
    if startup > 0.0 || total > 0.0 {
        let total = (best.total_cost() - total) * JUST_UNDER;
        subplan.settle_on(best, (best.startup_cost() - startup).min(total), total);
    }
}
