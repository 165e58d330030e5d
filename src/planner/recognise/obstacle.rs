//! Finds every pattern in a restriction, whether or not we can estimate it, and says what is in the way.

use super::any_operands;
use crate::kinds::summary::Summaries;
use crate::pg::node::Node;
use crate::pg::planner::{Relation, Restriction};
use crate::pg::settings;
use crate::planner::matches::{Operator, call::Call};
use crate::planner::reason::Reason;
use crate::planner::scan::Scan;

#[derive(Clone, Copy)]
pub struct PatternNode<'p> {
    pub searched: Node<'p>,
    operator: Operator,
}

pub fn pattern_nodes(restriction: Restriction) -> Vec<PatternNode> {
    let pattern = |node| {
        let by_operator =
            any_operands(&node).and_then(|(oid, collation, left, _)| Some((Operator::of(oid, collation)?, left)));
        let (operator, searched) = by_operator.or_else(|| Call::of(node).map(|call| (call.operator, call.searched)))?;
        Some(PatternNode { searched: searched.bare(), operator })
    };
    restriction.clause().descendants().into_iter().filter_map(pattern).collect()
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
        let has_unusable = self.entries.iter().any(|entry| entry.kind.is::<Summaries>() && entry.usable.is_err());
        if has_unusable { Reason::NoUsableSummary } else { Reason::NoSummary }
    }

    /// Why a pattern is not one of the scan's matches; `None` if it is.
    pub fn obstacle(&mut self, relation: Relation, node: PatternNode) -> Option<Reason> {
        match self.side(relation, node.searched) {
            None => Some(self.reason_for_no_side()),
            Some(_) if !node.operator.is_attached() => Some(Reason::Detached),
            Some(side) => self.admit(relation, side.entry).err(),
        }
    }
}
