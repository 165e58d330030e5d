//! Finds how much of a plan's cost is our doing, so that JIT can be decided on the rest.
//!
//! JIT is turned on by a plan's total cost. It makes no match quicker, so our charges must not count.
//! Where their share is in doubt we overstate it, for compiling in vain is the dearer mistake.

use crate::pg::guard::has_stack_room;
use crate::pg::planner::ruling::is_jit_enabled;
use crate::pg::planner::{Level, Path, Shape};
use crate::planner::statement::Statement;

fn share(part: f64, path: Path) -> f64 {
    (part / path.total_cost().max(f64::MIN_POSITIVE)).min(1.0)
}

/// The part of a path's total cost that is ours, or more.
fn charged(statement: &Statement, path: Path) -> f64 {
    if !has_stack_room() {
        return path.total_cost();
    }
    let shape = path.shape();
    let has_charged_join = path.join_restrictions().any(|restriction| statement.is_charged_join(restriction));
    let amount = match shape {
        Shape::Scan => statement.scan(path.relation_id()).map_or(0.0, |scan| {
            let charges = &scan.borrow().path_charges;
            // A path that was made later has no record of its own.
            charges.get(&path.id()).copied().unwrap_or_else(|| charges.values().copied().fold(0.0, f64::max))
        }),
        Shape::NestedLoop { outer, inner } => {
            let inner_share = if has_charged_join { 1.0 } else { share(charged(statement, inner), inner) };
            charged(statement, outer) + inner_share * (path.total_cost() - outer.total_cost()).max(0.0)
        }
        Shape::Join(sides) => {
            let own = path.total_cost() - sides.iter().map(|side| side.total_cost()).sum::<f64>();
            sides.into_iter().map(|side| charged(statement, side)).sum::<f64>()
                + if has_charged_join { own.max(0.0) } else { 0.0 }
        }
        // The cost of the first rows has been raised wherever a pattern is not known.
        Shape::FirstRows(_) if !statement.hedged.borrow().is_empty() => path.total_cost(),
        Shape::FirstRows(below) => {
            let of_first_rows = |below: Path| {
                let (all, later_rows) = (charged(statement, below), below.total_cost() - below.startup_cost());
                let read = (path.total_cost() - below.startup_cost()).max(0.0) / later_rows.max(f64::MIN_POSITIVE);
                all.min(below.startup_cost() + read * all)
            };
            below.into_iter().map(of_first_rows).sum()
        }
        Shape::Other(below) => below.into_iter().map(|below| charged(statement, below)).sum(),
    };
    amount.min(path.total_cost())
}

pub fn charged_share(statement: &Statement, top: Level) -> f64 {
    let Some(main) = is_jit_enabled().then(|| top.best_path()).flatten() else { return 0.0 };
    let (mut ours, mut total, mut repeated_share) = (charged(statement, main), main.total_cost(), 0.0_f64);
    for subplan in top.subplans() {
        let Some(path) = subplan.level.best_path() else { continue };
        let is_hedged = statement.hedged.borrow().contains_key(&subplan.level.id());
        let amount = if is_hedged { path.total_cost() } else { charged(statement, path) };
        if subplan.runs_once {
            (ours, total) = (ours + amount, total + path.total_cost());
        } else {
            repeated_share = repeated_share.max(share(amount, path));
        }
    }
    // Any part of the main plan's cost may come from a subplan that it runs again and again.
    1.0 - (1.0 - ours / total.max(f64::MIN_POSITIVE)) * (1.0 - repeated_share)
}
