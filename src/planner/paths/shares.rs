//! Works out what a share of a path's rows is charged, and how much longer than that it takes.

use super::clock;
use crate::pg::guard::has_stack_room;
use crate::pg::planner::{Fit, Path, Shape};
use crate::planner::statement::Statement;

/// What the planner charges for a share of a path's rows.
pub fn charged(path: Path, share: f64) -> f64 {
    path.startup_cost() + share * (path.total_cost() - path.startup_cost())
}

/// The share of its work that a scan does for a share of its rows.
pub fn share_read(statement: &Statement, scan: Path, share: f64) -> f64 {
    let outlook = statement.paths.borrow().outlooks.get(&scan.key()).cloned();
    // Ties of more than one key are taken to be short.
    let finishes_ties = scan.fit() == Fit::Leading(1) || scan.relation().level.groups_by_one_key();
    outlook.map_or(share, |outlook| outlook.share_read(share, finishes_ties))
}

/// The share of its rows that a path produces when this share is wanted. Each worker of a partial one goes on for about
/// as long as one process would take for them, and at least until it has a batch to send.
pub fn share_produced(path: Path, share: f64) -> f64 {
    if path.is_partial() { (share * path.processes()).max(path.batch_rows() / path.rows()).min(1.0) } else { share }
}

/// How many runs of its inner path a nested loop's cost pays for.
pub fn charged_loops(path: Path, outer: Path, inner: Path) -> f64 {
    let loops = (path.total_cost() - outer.total_cost()).max(0.0) / inner.total_cost().max(f64::MIN_POSITIVE);
    loops.min(outer.rows())
}

/// By how much the time of a share of a path's rows exceeds what the planner charges for them. It may be negative.
pub fn excess(statement: &Statement, path: Path, share: f64) -> f64 {
    match if has_stack_room() { path.shape() } else { Shape::FirstRows(Vec::new()) } {
        Shape::Scan => clock::of(statement, path)
            .map_or(0.0, |clock| clock.startup + clock.run * share_read(statement, path, share) - charged(path, share)),
        Shape::NestedLoop { outer, .. }
            if statement.paths.borrow().timed_loops.contains(&(path.relation_id(), path.total_cost().to_bits())) =>
        {
            excess(statement, outer, share)
        }
        Shape::NestedLoop { outer, inner } => {
            let loops = if inner.is_materialized() { 1.0 } else { share * charged_loops(path, outer, inner) };
            excess(statement, outer, share) + loops * excess(statement, inner, 1.0)
        }
        Shape::FirstRows(_) => 0.0,
        shape => {
            let of_part = |part: Path| match () {
                () if is_read_first(path, part) => excess(statement, part, 1.0),
                () if path.is_partial() => excess(statement, part, share),
                () => {
                    let produced = share_produced(part, share);
                    charged(part, produced) - charged(part, share) + excess(statement, part, produced)
                }
            };
            shape.below().into_iter().map(of_part).sum()
        }
    }
}

/// Whether `part` has ended before `path` gives its first row.
pub fn is_read_first(path: Path, part: Path) -> bool {
    path.startup_cost() >= part.total_cost()
}
