//! Prices the first rows of the paths that may stop early.
//!
//! The planner takes a share of a path's rows to cost its startup and that share of the rest. We work out the time
//! that those rows take, and move the path's startup cost until the planner's sum comes to that.
//!
//! The path competes with one that finds all matches first, whose cost may be far above its time: a bitmap scan's
//! pages are priced as if they came from disk. That excess is the rival's *premium*. A path pays the same premium if it
//! takes as long as the rival, and a part of it if less. So the quicker of the two is also the cheaper.

use super::clock;
use super::need::Need;
use super::survey::DOUBT;
use crate::pg::guard::has_stack_room;
use crate::pg::planner::{Fit, Path, Relation, Shape, cost_settings, operator_cost};
use crate::planner::path_notes::{CostChange, Doubt, IndexName};
use crate::planner::statement::Statement;

/// The planner takes costs that differ by a hundredth for equal.
const CLEARLY_MORE: f64 = 1.02;

/// What the planner charges for a share of a path's rows.
fn charged(path: Path, share: f64) -> f64 {
    path.startup_cost() + share * (path.total_cost() - path.startup_cost())
}

/// The share of its work that a scan does for a share of its rows.
fn share_read(statement: &Statement, scan: Path, share: f64) -> f64 {
    let outlook = statement.paths.borrow().outlooks.get(&scan.key()).cloned();
    // Ties of more than one key are taken to be short.
    let finishes_ties = scan.fit() == Fit::Leading(1) || scan.relation().level.groups_by_one_key();
    outlook.map_or(share, |outlook| outlook.share_read(share, finishes_ties))
}

/// The share of its rows that a path produces when this share is wanted. Each worker of a partial one goes on for about
/// as long as one process would take for them, and at least until it has a batch to send.
fn share_produced(path: Path, share: f64) -> f64 {
    if path.is_partial() { (share * path.processes()).max(path.batch_rows() / path.rows()).min(1.0) } else { share }
}

/// The lookups that a nested loop makes for a share of its rows, beyond those that the planner charges for. If the loop
/// remembers its results, the planner spreads the lookups evenly. But they come early, when most keys are still new.
fn early_lookups(outer: Path, inner: Path, share: f64) -> f64 {
    let Some(keys) = inner.remembered_keys() else { return 0.0 };
    let keys_met = keys * (1.0 - (-share * outer.rows() / keys).exp());
    (keys_met - share * keys).max(0.0)
}

/// By how much the time of a share of a path's rows exceeds what the planner charges for them. It may be negative.
fn excess(statement: &Statement, path: Path, share: f64) -> f64 {
    match if has_stack_room() { path.shape() } else { Shape::FirstRows(Vec::new()) } {
        Shape::Scan => clock::of(statement, path)
            .map_or(0.0, |clock| clock.startup + clock.run * share_read(statement, path, share) - charged(path, share)),
        Shape::NestedLoop { outer, .. }
            if statement.paths.borrow().timed_loops.contains(&(path.relation_id(), path.total_cost().to_bits())) =>
        {
            excess(statement, outer, share)
        }
        Shape::NestedLoop { outer, inner } => {
            let loops = (path.total_cost() - outer.total_cost()).max(0.0) / inner.total_cost().max(f64::MIN_POSITIVE);
            let loops = if inner.is_materialized() { 1.0 } else { share * loops.min(outer.rows()) };
            let early = early_lookups(outer, inner, share);
            excess(statement, outer, share)
                + early * inner.total_cost()
                + (loops + early) * excess(statement, inner, 1.0)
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
fn is_read_first(path: Path, part: Path) -> bool {
    path.startup_cost() >= part.total_cost()
}

/// The scans that a path reads on in as it gives its rows, but for those that it starts again for each.
fn leaders(path: Path) -> Vec<Path> {
    let (mut found, mut pending) = (Vec::new(), vec![path]);
    while let Some(path) = pending.pop() {
        match path.shape() {
            Shape::Scan => found.push(path),
            Shape::NestedLoop { outer, .. } => pending.push(outer),
            shape => pending.extend(shape.below().into_iter().filter(|&part| !is_read_first(path, part))),
        }
    }
    found
}

/// The share of its rows at which a join is priced. If it is led by walks on tables without a pattern, we do not know
/// where the rows with matching partners are. But they are no nearer than a walk that has the same order finds them.
fn share_of_join(statement: &Statement, join: Path, share: f64) -> f64 {
    let (leaders, notes) = (leaders(join), statement.paths.borrow());
    if leaders.is_empty() || leaders.iter().any(|leader| notes.has_priced(leader.relation().topmost())) {
        return share;
    }
    let in_order = notes.read_in_order.get(&join.relation().level.id()).map_or(0.0, |(read, all)| read / all);
    (DOUBT * share.max(in_order)).min(1.0)
}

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
    let mut has_risen = false;
    for &path in paths.iter().filter(may_stop) {
        if relation.table().is_some() {
            price_walk(statement, path, need, &rival);
        } else {
            let share = share_produced(path, share_of_join(statement, path, need.share_of_rows));
            let time = charged(path, share) + excess(statement, path, share);
            has_risen |= raise(statement, path, need.share_charged, rival.price_of(time));
        }
    }
    relation.sort_paths();
    has_risen
}
