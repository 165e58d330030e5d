//! Answers a question about a whole partitioned table, or one with children.
//!
//! The planner asks each partition about the table's own conditions. But it asks the table itself about a pattern in a
//! join condition, such as `a.name LIKE '%x%' OR b.id = 7`.

use super::clauses::{self, Operator, is_unsummarized_column};
use super::stake::is_left_to_stock;
use super::statement::Statement;
use pg::guard::has_stack_room;
use pg::node::Node;
use pg::planner::RelOptInfo;
use pg::planner::question::Question;

/// Unless partitions with this share of the rows have a summary, stock's statistics of the whole table answer.
const LEAST_COVERED: f64 = 0.5;

/// Adds the leaves under a table that have not been pruned, each with `searched` as it is on that leaf.
fn add_leaves<'p>(
    table: RelOptInfo<'p>,
    searched: Node<'p>,
    leaves: &mut Vec<(RelOptInfo<'p>, Node<'p>)>,
) -> Option<()> {
    if table.table_or_parent().is_none() || !has_stack_room() {
        return None;
    }
    if !table.is_parent() {
        leaves.push((table, searched));
        return Some(());
    }
    table.children().try_for_each(|child| add_leaves(child, child.translated(searched)?, leaves))
}

/// The mean of the leaves' estimates, by the rows that each brings to the join.
pub fn selectivity<'p>(table: RelOptInfo<'p>, question: &Question<'p>) -> Option<f64> {
    let (pattern, operator) =
        (question.right.bare().constant_bytes()??, Operator::of(question.operator, question.collation)?);
    let mut leaves = Vec::new();
    add_leaves(table, question.left, &mut leaves)?;
    let open = |&(leaf, searched): &(RelOptInfo, Node)| {
        if is_left_to_stock(leaf) || is_unsummarized_column(leaf, searched) {
            return None;
        }
        let (statement, table) = Statement::open(leaf)?;
        Some((clauses::of_question(&table.statistics, leaf, searched, question).ok()?, statement, table))
    };
    let leaves: Vec<_> = leaves.iter().map(|leaf| (leaf.0, leaf.1, open(leaf))).collect();
    let rows: f64 = leaves.iter().map(|(leaf, ..)| leaf.rows()).sum();
    let covered: f64 = leaves.iter().filter(|(.., opened)| opened.is_some()).map(|(leaf, ..)| leaf.rows()).sum();
    if rows <= 0.0 || covered < LEAST_COVERED * rows {
        return None;
    }
    let mut passing = 0.0;
    for (leaf, searched, opened) in leaves {
        let ours = opened
            .and_then(|(found, statement, table)| table.estimate_alone(&statement.budget, leaf, &found, searched));
        let stock = || {
            question.level.stock_selectivity(
                question.operator,
                operator.matching,
                question.collation,
                searched,
                &pattern,
            )
        };
        passing += leaf.rows() * ours.unwrap_or_else(stock);
    }
    Some(passing / rows)
}
