//! Answers a question about a whole partitioned table, or one with children.
//!
//! The planner asks each partition about the table's own conditions. But it asks the table itself about a pattern in a
//! join condition, such as `a.name LIKE '%x%' OR b.id = 7`.

use super::recognise::is_unsummarized_column;
use super::scans::with_scan;
use crate::pg::guard::has_stack_room;
use crate::pg::node::Node;
use crate::pg::planner::Relation;
use crate::pg::planner::question::Question;

/// Unless partitions with this share of the rows have a summary, stock's statistics of the whole table answer.
const LEAST_COVERED: f64 = 0.5;

/// Adds the leaves under a table that have not been pruned, each with `searched` as it is on that leaf.
fn add_leaves<'p>(table: Relation<'p>, searched: Node<'p>, leaves: &mut Vec<(Relation<'p>, Node<'p>)>) -> Option<()> {
    (table.table_or_parent().is_some() && has_stack_room()).then_some(())?;
    if !table.is_parent() {
        leaves.push((table, searched));
        return Some(());
    }
    table.children().try_for_each(|child| add_leaves(child, child.translated(searched)?, leaves))
}

/// The mean of the leaves' estimates, by the rows that each brings to the join.
pub fn selectivity<'p>(table: Relation<'p>, question: &Question<'p>) -> Option<f64> {
    let (pattern, mut leaves) = (question.right.bare().constant_bytes()??, Vec::new());
    add_leaves(table, question.left, &mut leaves)?;
    let is_covered = |&&(leaf, searched): &&(Relation, Node)| {
        !is_unsummarized_column(leaf, searched.bare())
            && with_scan(leaf, None, |_, scan| scan.has_usable_summary(leaf, searched)) == Some(true)
    };
    let rows = leaves.iter().map(|own| own.0.rows()).sum::<f64>();
    let covered = leaves.iter().filter(is_covered).map(|own| own.0.rows()).sum::<f64>();
    let passing = |&(leaf, searched): &(Relation, Node)| {
        leaf.rows() * question.level.ask_estimator(question.operator, question.collation, searched, &pattern)
    };
    (rows > 0.0 && covered >= LEAST_COVERED * rows).then(|| leaves.iter().map(passing).sum::<f64>() / rows)
}
