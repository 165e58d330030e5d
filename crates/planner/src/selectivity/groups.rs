//! Estimates several patterns on one column together.
//!
//! We ask the summary about the whole [`Group`], temper the answer by what stock makes of the whole, and divide it among
//! the patterns. The planner is told each pattern's share, and so comes to the whole by itself.

use super::answer::{self, Answer};
use super::stock_selectivity;
use crate::clauses::{Clauses, Operator};
use crate::statistics::parts;
use estimators::Effort;
use estimators::condition::{Alone, Condition, Group};
use estimators::cost::planning::PlanningBudget;
use pg::node::Node;
use pg::planner::RelOptInfo;
use std::collections::HashMap;

/// The part of an AND or an OR that has only one, and otherwise the whole.
pub fn sole_part(condition: &Condition) -> &Condition {
    match condition {
        Condition::And(parts) | Condition::Or(parts) if parts.len() == 1 => &parts[0],
        whole => whole,
    }
}

/// The groups in a table's own restrictions.
pub fn of_table(rel: RelOptInfo, clauses: &Clauses) -> Vec<Group> {
    // A foreign table's wrapper has made its paths without asking.
    if rel.is_foreign() && rel.has_paths() {
        return Vec::new();
    }
    // The planner estimates the restrictions in their order. But those that it has derived from a join come last, and were
    // estimated first, so it will not ask for a share of them.
    let (mut sets, mut is_past_unestimated) = (vec![Vec::new()], false);
    for restriction in rel.restrictions() {
        let is_estimated = restriction.selectivity().is_some();
        is_past_unestimated |= !is_estimated;
        let Some(condition) = clauses.condition(restriction).cloned() else { continue };
        if is_estimated && is_past_unestimated {
            sets.push(vec![condition]);
        } else {
            sets[0].push(condition);
        }
    }
    sets.into_iter().flat_map(|set| estimators::condition::groups(set, &|place| clauses.entry_of(place))).collect()
}

/// The answer for the group, and the selectivity for each place in it. `None` if its patterns are to be estimated alone.
pub fn estimate(
    budget: &PlanningBudget,
    rel: RelOptInfo,
    clauses: &Clauses,
    subjects: &[Node],
    group: &Group,
) -> Option<(Answer, Vec<(usize, f64)>)> {
    if matches!(sole_part(&group.condition), Condition::Match(_)) && !group.is_among_values {
        return None;
    }
    let (matches, places) = (&clauses.matches, group.condition.matches());
    let summary = &matches[*places.first()?].summary;
    let mut test = group.condition.test(&mut |place| matches[place].test().cloned())?;
    if group.is_among_values {
        // The planner counts the NULLs itself.
        test.on_null = None;
    }
    let answer = answer::thoroughly(budget, summary, test).ok()?;
    let by_stock =
        || group.condition.as_if_independent(&|place| stock_selectivity(rel, &matches[place], subjects[place]));
    let mut joint = answer.tempered(parts(rel), by_stock);
    if group.is_among_values {
        joint = (joint / (1.0 - summary.usable.summaries().null_share).max(f64::MIN_POSITIVE)).min(1.0);
    }
    let mut alone = HashMap::new();
    for &place in &places {
        let ask = |test| answer::roughly(budget, summary, test, Effort::FOR_EACH_PATTERN).ok();
        let rough = if places.len() > 1 { matches[place].test().and_then(ask) } else { None };
        // Nothing is known of a pattern that has no answer by itself, so it gets an even share.
        let selectivity = rough.map_or(joint / places.len() as f64, |rough| rough.selectivity());
        let Operator { oid, collation, .. } = matches[place].operator;
        let is_indexed = oid.is_some_and(|oid| rel.has_index_for(oid, collation, subjects[place]));
        alone.insert(place, Alone { selectivity, is_indexed });
    }
    Some((answer, group.condition.divide(joint, &|place| alone[&place])))
}
