//! Works out the time of a join's first rows.

use super::shares::{charged, charged_loops, excess, is_read_first, share_produced};
use super::survey::DOUBT;
use crate::pg::planner::{Path, Shape};
use crate::planner::statement::Statement;

/// A path, and those below it that go on as it gives its rows, but for those that it starts again for each.
fn running(path: Path) -> Vec<Path> {
    let (mut found, mut pending) = (Vec::new(), vec![path]);
    while let Some(path) = pending.pop() {
        found.push(path);
        match path.shape() {
            Shape::NestedLoop { outer, .. } => pending.push(outer),
            shape => pending.extend(shape.below().into_iter().filter(|&part| !is_read_first(path, part))),
        }
    }
    found
}

/// The scans that drive a path.
fn leaders(path: Path) -> Vec<Path> {
    running(path).into_iter().filter(|own| matches!(own.shape(), Shape::Scan)).collect()
}

/// The share of its rows at which a join is priced. If it is led by walks on tables without a pattern, we do not know
/// where the rows with matching partners are. But they are no nearer than a walk that has the same order finds them.
fn share_of_join(statement: &Statement, join: Path, leaders: &[Path], share: f64) -> f64 {
    let notes = statement.paths.borrow();
    if leaders.is_empty() || leaders.iter().any(|leader| notes.has_priced(leader.relation().topmost())) {
        return share;
    }
    let in_order = notes.read_in_order.get(&join.relation().level.id()).map_or(0.0, |(read, all)| read / all);
    (DOUBT * share.max(in_order)).min(1.0)
}

/// The time of the lookups that a nested loop makes for a share of its rows, and is not charged for. If the loop
/// remembers its results, the planner spreads the lookups evenly. But they come early, when most keys are still new.
fn of_early_lookups(statement: &Statement, path: Path, share: f64) -> Option<f64> {
    let Shape::NestedLoop { outer, inner } = path.shape() else { return None };
    let keys = inner.remembered_keys()?;
    let keys_met = keys * (1.0 - (-share * outer.rows() / keys).exp());
    // Where not all keys fit into memory, the planner has charged for more lookups already.
    let uncharged = share * (outer.rows() - charged_loops(path, outer, inner));
    let lookups = (keys_met - share * keys).min(uncharged).max(0.0);
    Some(lookups * (inner.total_cost() + excess(statement, inner, 1.0)))
}

struct Candidate<'p> {
    join: Path<'p>,
    leaders: Vec<Path<'p>>,
    share: f64,
    /// Without its early lookups.
    time: f64,
}

impl<'p> Candidate<'p> {
    fn new(statement: &Statement, join: Path<'p>, wanted: f64) -> Self {
        let leaders = leaders(join);
        let share = share_produced(join, share_of_join(statement, join, &leaders, wanted));
        Self { join, leaders, share, time: charged(join, share) + excess(statement, join, share) }
    }

    fn has_leaders_of(&self, other: &Self) -> bool {
        self.leaders.iter().map(|own| own.id()).eq(other.leaders.iter().map(|own| own.id()))
    }

    fn of_early_lookups(&self, statement: &Statement) -> f64 {
        running(self.join).into_iter().filter_map(|path| of_early_lookups(statement, path, self.share)).sum()
    }
}

/// Each of a join's paths, with the time at which this share of its rows is priced.
///
/// Paths that the same scans drive all pay for the early lookups of the quickest of them. Otherwise a loop would lose
/// to its twin that remembers nothing, which is hardly quicker at first and far slower if it goes on.
pub fn times<'p>(statement: &Statement, joins: &[Path<'p>], wanted: f64) -> Vec<(Path<'p>, f64)> {
    let candidates: Vec<_> = joins.iter().map(|&join| Candidate::new(statement, join, wanted)).collect();
    let with_time = |own: &Candidate<'p>| {
        let alike = candidates.iter().filter(|other| other.has_leaders_of(own));
        let quickest = alike.min_by(|a, b| a.time.total_cmp(&b.time)).unwrap_or(own);
        (own.join, own.time + quickest.of_early_lookups(statement))
    };
    candidates.iter().map(with_time).collect()
}
