//! Tells where a corrected estimate could drive the planner to start a join from a worse table.
//!
//! In `post JOIN post_tag JOIN tag WHERE title LIKE ... AND tag.name = ...`, the planner expects the average tag's posts,
//! and may be wrong by hundreds of times. It also tends to expect too few matches, and so starts from those. If only the
//! matches were corrected, it would start from the tag, however popular that is.

use crate::clauses::{can_start_join_by_pattern, has_pattern};
use crate::statistics;
use estimators::cost::planning::FEW_TO_READ;
use pg::node::Node;
use pg::planner::{PlannerInfo, RelOptInfo};
use pg::statistics::ColumnStatistics;

/// The planner is commonly off by half of this factor in any step of a join.
const FAR_MORE: f64 = 8.0;

/// The share of a relation's rows that the planner may expect to pass. It is 0 where that is a mere guess, and `None`
/// where it is 1, or is ours to count.
fn share_chosen(rel: RelOptInfo) -> Option<f64> {
    if rel.table_or_parent().is_none() {
        return Some(0.0);
    }
    if rel.restrictions().any(has_pattern) {
        let is_summarized = statistics::of_leaf(rel).is_some_and(|leaf| leaf.summaries().next().is_some());
        return (!is_summarized && !rel.is_parent()).then_some(0.0);
    }
    // Estimating the others might run a function, on a table that the planner would have left out.
    let plain: Vec<_> = rel.restrictions().filter(|restriction| !restriction.clause().has_mutable_function()).collect();
    (!plain.is_empty()).then(|| rel.level.share_passing(&plain))
}

/// Whether, by ANALYZE, one key has far more rows than the planner expects of this share of all keys.
fn has_heavier_key(rel: RelOptInfo, key: Node, share: f64) -> Option<bool> {
    let (table, column) = (rel.table_or_parent()?, key.column()?.1);
    if rel.is_parent() {
        // The planner has not yet counted its rows.
        return Some(ColumnStatistics::with_children(table, column)?.commonest_share()? >= FAR_MORE * share);
    }
    let statistics = ColumnStatistics::of(table, column)?;
    let (commonest, of_one_key) = (statistics.commonest_share()?, statistics.distinct_values(rel.tuples())?.recip());
    Some(commonest >= FAR_MORE * share.max(of_one_key) && commonest * rel.tuples() > FEW_TO_READ)
}

/// The relations of which a few rows are chosen, and which may join to far more rows than the planner expects.
pub fn doubtful(level: PlannerInfo) -> Vec<RelOptInfo> {
    let mut found = Vec::new();
    for equality in level.inner_equalities() {
        for &(start, _) in &equality.values {
            let Some(share) = share_chosen(start) else { continue };
            let mut others = equality.values.iter().filter(|(other, _)| other.id() != start.id());
            if others.any(|&(other, key)| has_heavier_key(other, key, share) == Some(true)) {
                found.push(start);
            }
        }
    }
    found
}

/// Whether a table must be left to stock for that. Unless an index serves its pattern, its scan costs the same for any
/// number of matches.
pub fn is_rivalled(rel: RelOptInfo) -> bool {
    can_start_join_by_pattern(rel) && doubtful(rel.level).iter().any(|start| start.id() != rel.top_parent().id())
}
