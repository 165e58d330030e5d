//! The left side of a pattern condition.

use crate::kinds::summary::Summaries;
use crate::pg::collation;
use crate::pg::node::{Form, Node};
use crate::pg::planner::Relation;
use crate::planner::matches::Side;
use crate::planner::scan::Scan;
use estimators::Fold;
use pgrx::pg_sys;

/// A fold, a `coalesce` and a cast that takes the padding off.
const MAX_WRAPPERS: usize = 3;

impl Scan {
    pub(super) fn side(&self, relation: Relation, node: Node) -> Option<Side> {
        self.side_within(relation, node, MAX_WRAPPERS)
    }

    fn side_within(&self, relation: Relation, node: Node, wrappers: usize) -> Option<Side> {
        let node = node.bare();
        if let Some(entry) = self.entry_for(relation, node) {
            return Some(Side { entry, fold: Fold::None, trimmed: false, null_as_empty: false });
        }
        let inner = |argument| self.side_within(relation, argument, wrappers.checked_sub(1)?);
        match node.form() {
            // The rows that an outer join adds would count as empty too, and we do not know how many they are.
            Form::Coalesce(&[argument, default]) if default.bare().constant_bytes() == Some(Some(Vec::new())) => {
                Some(Side { null_as_empty: true, ..inner(argument).filter(|_| !relation.may_get_null_rows())? })
            }
            Form::Function(call, &[argument]) => {
                let fold = match call.funcid.to_u32() {
                    pg_sys::F_LOWER_TEXT => Fold::Lower,
                    pg_sys::F_UPPER_TEXT => Fold::Upper,
                    pg_sys::F_TEXT_BPCHAR => Fold::None,
                    _ => return None,
                };
                let inner = inner(argument).filter(|inner| inner.fold == Fold::None)?;
                let (target, collation) = (&self.usable(inner.entry).target, call.inputcollid);
                if fold == Fold::None {
                    return target.is_padded().then_some(Side { trimmed: true, ..inner });
                }
                (target.collation == collation && collation::is_deterministic(collation))
                    .then_some(Side { fold, ..inner })
            }
            _ => None,
        }
    }

    fn entry_for(&self, relation: Relation, node: Node) -> Option<usize> {
        self.entries.iter().position(|entry| {
            entry.kind.is::<Summaries>() && entry.usable().is_ok_and(|usable| usable.is_of(node, relation.number()))
        })
    }
}
