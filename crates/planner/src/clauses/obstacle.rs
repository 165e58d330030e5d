//! Finds every pattern in a restriction, whether or not we can estimate it, and says what is in the way.

use super::operator::operands;
use super::{Operator, Side, call::Call};
use crate::reason::Reason;
use crate::statistics::{self, TableStatistics};
use crate::{stake, starts};
use pg::node::{Form, Node};
use pg::patterns::Folding;
use pg::planner::{RelOptInfo, RestrictInfo};
use pgrx::pg_sys::Oid;
use store::problem::Problem;

#[derive(Clone, Copy)]
pub struct PatternNode<'p> {
    pub searched: Node<'p>,
    pub pattern: Node<'p>,
    pub operator: Operator,
}

impl PatternNode<'_> {
    pub fn is_fast(&self) -> bool {
        let is_folded = matches!(self.searched.form(), Form::Function(call, _) if Folding::of(call).is_some());
        let is_fast = |pattern: Option<&[u8]>| self.operator.is_fast(is_folded, pattern);
        let is_understood = |pattern: Option<Vec<u8>>| pattern.is_some_and(|bytes| is_fast(Some(&bytes)));
        match (self.pattern.constant_elements(), self.pattern.constant_bytes()) {
            (Some(patterns), _) => patterns.into_iter().all(is_understood),
            (None, Some(Some(pattern))) if !is_folded && self.operator.matching.is_plain_prefix(&pattern) => false,
            (None, Some(pattern)) => is_understood(pattern),
            (None, None) => is_fast(None),
        }
    }
}

/// `None` unless the node itself searches, by an operator or a call.
pub fn pattern_node(node: Node) -> Option<PatternNode> {
    let by_operator =
        operands(&node).filter(|found| found.1 != Oid::INVALID).and_then(|(oid, collation, searched, pattern)| {
            Some(Call { searched, pattern, operator: Operator::of(oid, collation)? })
        });
    let Call { searched, pattern, operator } = by_operator.or_else(|| Call::of(node))?;
    Some(PatternNode { searched: searched.bare(), pattern, operator })
}

pub fn pattern_nodes(restriction: RestrictInfo) -> Vec<PatternNode> {
    restriction.clause().descendants().into_iter().filter_map(pattern_node).collect()
}

fn reason_for_no_side(statistics: &TableStatistics) -> Reason {
    if statistics.leaf.entries.iter().any(|entry| matches!(entry.loaded(), Some(Err(Problem::OnShards)))) {
        return Reason::Unusable(Problem::OnShards);
    }
    let has_unusable = statistics.leaf.summaries().any(|entry| entry.usable().is_err());
    if has_unusable { Reason::NoUsableSummary } else { Reason::NoSummary }
}

fn reason_for_no_statistics(rel: RelOptInfo) -> Reason {
    if stake::is_left_to_stock(rel) {
        Reason::FewRows
    } else if statistics::of_leaf(rel).is_some_and(|leaf| !leaf.entries.is_empty()) && starts::is_rivalled(rel) {
        Reason::DoubtfulStart
    } else {
        Reason::NoSummary
    }
}

/// Why a pattern is not one of a table's matches; `None` if it is. `statistics` are the table's, if they have been opened.
pub fn obstacle(statistics: Option<&TableStatistics>, rel: RelOptInfo, node: PatternNode) -> Option<Reason> {
    if let Some(reason) = Reason::of_mode(rel.level.mode()) {
        return Some(reason);
    }
    if rel.table().is_none() {
        return Some(Reason::NotATable);
    }
    if !node.operator.is_attached() {
        return Some(Reason::Detached);
    }
    let Some(statistics) = statistics else {
        return Some(reason_for_no_statistics(rel));
    };
    match Side::of(statistics, rel, node.searched) {
        Some(side) => statistics.verdict(side.entry).map_or(Some(Reason::NotAsked), |verdict| verdict.clone().err()),
        None => Some(reason_for_no_side(statistics)),
    }
}
