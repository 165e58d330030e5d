//! Works out how much of a path's cost is our doing, for the two decisions that must go by the rest.
//!
//! JIT is turned on by a plan's total cost, but makes no match quicker. And the cost of a subplan
//! decides when the condition that holds it is tested, which queries rely on.

use crate::pg::guard::has_stack_room;
use crate::pg::planner::ruling::is_jit_enabled;
use crate::pg::planner::{Level, Path, Shape};
use crate::planner::statement::Statement;
use estimators::budget::Time;

/// A subplan whose cost ties with another's is put just under it. The one with the pattern is likelier
/// to be the guard, and rounding would otherwise decide.
const JUST_UNDER: f64 = 1.0 - 1e-12;

/// What we have added to a path's two costs.
#[derive(Clone, Copy, Default)]
struct Added {
    startup: f64,
    total: f64,
}

fn ratio(part: f64, whole: f64) -> f64 {
    (part / whole.max(f64::MIN_POSITIVE)).clamp(0.0, 1.0)
}

/// For joins it is an estimate, which errs on the high side.
fn added(statement: &Statement, path: Path) -> Added {
    if !has_stack_room() {
        return Added::default();
    }
    // A path that starts only when the one below has ended takes over all of that one's cost.
    let passed_up = |below: Path| {
        let own = added(statement, below);
        if path.startup_cost() >= below.total_cost() { Added { startup: own.total, ..own } } else { own }
    };
    let sum = |parts: &mut dyn Iterator<Item = Added>| {
        parts.fold(Added::default(), |a, b| Added { startup: a.startup + b.startup, total: a.total + b.total })
    };
    let join_charge: f64 = path.join_restrictions().map(|restriction| statement.charge_of(restriction).amount).sum();
    let mut all = match path.shape() {
        Shape::Scan => {
            let of_paths = statement.paths.borrow().added_to(path);
            Added {
                startup: if path.is_bitmap_scan() { of_paths } else { 0.0 },
                total: statement.path_charge(path) + of_paths,
            }
        }
        Shape::NestedLoop { outer, inner } => {
            let (first, second) = (added(statement, outer), added(statement, inner));
            let loops = if inner.is_materialized() { 1.0 } else { outer.rows() };
            let looping = (path.total_cost() - outer.total_cost()).max(0.0);
            let repeated = (loops * second.total).min(ratio(second.total, inner.total_cost()) * looping);
            let total = first.total + (repeated + outer.rows() * inner.rows() * join_charge).min(looping);
            Added { startup: first.startup + second.startup, total }
        }
        Shape::Join(sides) => {
            let below = sum(&mut sides.into_iter().map(passed_up));
            let own = (path.total_cost() - sides.iter().map(|side| side.total_cost()).sum::<f64>()).max(0.0);
            Added { total: below.total + own.min(sides[0].rows() * sides[1].rows() * join_charge), ..below }
        }
        Shape::FirstRows(paths) => sum(&mut paths.into_iter().map(|below| {
            let (own, later_rows) = (added(statement, below), below.total_cost() - below.startup_cost());
            let read = if later_rows > 0.0 {
                ratio(path.total_cost() - below.startup_cost(), later_rows)
            } else {
                ratio(path.rows(), below.rows())
            };
            Added { startup: own.startup, total: own.startup + read * (own.total - own.startup) }
        })),
        Shape::Other(paths) if path.is_append() => {
            let parts: Vec<_> = paths.into_iter().map(|part| added(statement, part)).collect();
            Added { startup: parts.first().map_or(0.0, |first| first.startup), ..sum(&mut parts.into_iter()) }
        }
        Shape::Other(paths) => sum(&mut paths.into_iter().map(passed_up)),
    };
    all.startup = all.startup.min(path.startup_cost());
    all.total = all.total.min(path.total_cost());
    all
}

/// A path's costs without what we have added.
pub fn stock_costs(statement: &Statement, path: Path) -> Time {
    let Added { startup, total } = added(statement, path);
    let (startup, total) = (path.startup_cost() - startup, path.total_cost() - total);
    Time { startup, run: (total - startup).max(0.0) }
}

/// The share of a statement's cost that must not count towards JIT.
pub fn share_for_jit(statement: &Statement, top: Level) -> f64 {
    let best = is_jit_enabled().then(|| top.best_path()).flatten();
    best.map_or(0.0, |path| ratio(added(statement, path).total, path.total_cost()))
}

/// Settles on the best path of a subplan, and then takes all that we have added off its cost.
pub fn take_off(statement: &Statement, subplan: Level) {
    let Some(best) = subplan.best_path() else { return };
    let Added { startup, total } = added(statement, best);
    if startup > 0.0 || total > 0.0 {
        let total = (best.total_cost() - total) * JUST_UNDER;
        subplan.settle_on(best, (best.startup_cost() - startup).min(total), total);
    }
}
