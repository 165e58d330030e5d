//! Plans a level's joins again, starting from the rows that pass a derived filter.

use crate::costs::{charge, time};
use crate::statement::Statement;
use pg::planner::{DerivedFilter, Path, RelOptInfo, RestrictInfo, cost_settings};

/// The rows and the time of fetching so many TIDs from one leaf. A TID does not tell its partition, so each is asked for all.
fn tid_scan(statement: &Statement, leaf: RelOptInfo, tids: f64) -> (f64, f64) {
    let rows = tids.min(leaf.tuples()).max(1.0);
    let mut total = rows * (time::heap(leaf).random_visit() + cost_settings().cpu_tuple_cost);
    for restriction in leaf.restrictions() {
        let hashing = restriction.hashing();
        let saved = (rows * hashing.saved_for_each_row - hashing.startup_cost).max(0.0);
        total += rows * charge::with_stock_cost(statement, restriction) - saved;
    }
    (rows.min(leaf.rows()), total)
}

/// The join with one of the `others` that leaves the fewest rows.
fn smallest_join<'p>(joined: RelOptInfo<'p>, others: Vec<RelOptInfo<'p>>) -> Option<RelOptInfo<'p>> {
    let joins =
        others.into_iter().filter(|&other| joined.is_worth_joining(other)).filter_map(|other| joined.join_apart(other));
    joins.min_by(|a, b| a.rows().total_cmp(&b.rows()).then(a.least_cost().total_cmp(&b.least_cost())))
}

/// The path for all the level's tables, of which one has a filter with so many TIDs. It was derived from the `or`, so the
/// rows that are left are likely to pass that.
pub fn filtered_path<'p>(
    statement: &Statement,
    filter: &DerivedFilter<'p>,
    or: RestrictInfo,
    tids: f64,
) -> Option<Path<'p>> {
    let mut joined = filter.filtered_table(|leaf| tid_scan(statement, leaf, tids));
    let level = joined.level;
    let whole = or.while_all_pass(|| {
        while !joined.is_whole_level() {
            // The far side of an outer or a semi join may have to be joined as a whole.
            joined = smallest_join(joined, level.rels().filter(|rel| rel.is_base()).collect()).or_else(|| {
                smallest_join(joined, level.joins().filter(|join| !join.is_join_of_partitions()).collect())
            })?;
        }
        Some(joined)
    })?;
    let paths = whole.paths().filter(|path| !path.is_parameterized() && !path.is_disabled() && path.suits_switch());
    paths.min_by(|a, b| a.total_cost().total_cmp(&b.total_cost()))
}
