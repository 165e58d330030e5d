//! Finds every pattern in a restriction, whether or not we can estimate it, and says what is in the way.

use super::any_operands;
use crate::kinds::summary::Summaries;
use crate::pg::node::{Form, Node};
use crate::pg::patterns::Folding;
use crate::pg::planner::{Relation, Restriction};
use crate::pg::settings;
use crate::planner::matches::{Operator, call::Call};
use crate::planner::reason::Reason;
use crate::planner::scan::Scan;
use crate::store::problem::Problem;
use pgrx::pg_sys::Oid;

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
            (None, Some(Some(pattern))) if !is_folded && self.operator.matching().is_plain_prefix(&pattern) => false,
            (None, Some(pattern)) => is_understood(pattern),
            (None, None) => is_fast(None),
        }
    }
}

/// `None` unless the node itself searches, by an operator or a call.
pub fn pattern_node(node: Node) -> Option<PatternNode> {
    let by_operator =
        any_operands(&node).filter(|found| found.1 != Oid::INVALID).and_then(|(oid, collation, searched, pattern)| {
            Some(Call { searched, pattern, operator: Operator::of(oid, collation)? })
        });
    let Call { searched, pattern, operator } = by_operator.or_else(|| Call::of(node))?;
    Some(PatternNode { searched: searched.bare(), pattern, operator })
}

pub fn pattern_nodes(restriction: Restriction) -> Vec<PatternNode> {
    restriction.clause().descendants().into_iter().filter_map(pattern_node).collect()
}

/// Why a pattern has the stock estimate, on a relation of which no summary was asked.
pub fn reason_without_scan(relation: Relation, node: PatternNode) -> Reason {
    match () {
        () if !settings::ENABLED.get() => Reason::Disabled,
        () if relation.table().is_none() => Reason::NotATable,
        () if !node.operator.is_attached() => Reason::Detached,
        () => Reason::NoSummary,
    }
}

impl Scan {
    pub(super) fn reason_for_no_side(&self) -> Reason {
        if self.entries.iter().any(|entry| matches!(entry.loaded(), Some(Err(Problem::OnShards)))) {
            return Reason::Unusable(Problem::OnShards);
        }
        let has_unusable = self.entries.iter().any(|entry| entry.kind.is::<Summaries>() && entry.usable().is_err());
        if has_unusable { Reason::NoUsableSummary } else { Reason::NoSummary }
    }

    /// Why a pattern is not one of the scan's matches; `None` if it is.
    pub fn obstacle(&self, relation: Relation, node: PatternNode) -> Option<Reason> {
        match self.side(relation, node.searched) {
            None => Some(self.reason_for_no_side()),
            Some(_) if !node.operator.is_attached() => Some(Reason::Detached),
            Some(side) => self.admit(relation, side.entry).err(),
        }
    }
}
