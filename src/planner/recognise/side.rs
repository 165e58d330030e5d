//! The left side of a pattern condition.

use crate::cache::entry::{Subject, Usable};
use crate::pg::node::{Kind, Node};
use crate::pg::planner::Relation;
use crate::planner::scan::Scan;
use crate::target::VARNO;
use crate::text::collation;
use estimators::Fold;
use pgrx::pg_sys;

/// A fold, a `coalesce` and a cast that takes the padding off.
const MAX_WRAPPERS: usize = 3;

/// What a summary is of, perhaps folded.
#[derive(Clone, Copy, PartialEq, Hash)]
pub struct Side {
    /// Which of the table's entries.
    pub entry: usize,
    pub fold: Fold,
    /// Whether the padding of a `char(n)` is taken off.
    pub trimmed: bool,
    /// Whether NULL is replaced by the empty string, as in `coalesce(c, '')`.
    pub null_as_empty: bool,
}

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
        match node.kind() {
            // The rows that an outer join adds would count as empty too, and we do not know how many they are.
            Kind::Coalesce(&[argument, default]) if default.bare().constant_bytes() == Some(Some(b"")) => {
                Some(Side { null_as_empty: true, ..inner(argument).filter(|_| !relation.may_get_null_rows())? })
            }
            Kind::Function(call, &[argument]) => {
                let fold = match call.funcid.to_u32() {
                    pg_sys::F_LOWER_TEXT => Fold::Lower,
                    pg_sys::F_UPPER_TEXT => Fold::Upper,
                    pg_sys::F_TEXT_BPCHAR => Fold::None,
                    _ => return None,
                };
                let inner = inner(argument).filter(|inner| inner.fold == Fold::None)?;
                let (usable, collation) = (self.usable(inner.entry), call.inputcollid);
                if fold == Fold::None {
                    return usable.is_padded.then_some(Side { trimmed: true, ..inner });
                }
                (usable.collation == collation && collation::is_deterministic(collation))
                    .then_some(Side { fold, ..inner })
            }
            _ => None,
        }
    }

    fn entry_for(&self, relation: Relation, node: Node) -> Option<usize> {
        let is_subject = |usable: &Usable| match (&usable.subject, node.kind()) {
            (&Subject::Column(number), Kind::Var(var)) => {
                (i64::from(var.varno), var.varattno, var.varlevelsup) == (relation.number().into(), number, 0)
            }
            (Subject::Expression(own), _) => {
                own.node.tag() == node.tag() && own.node.renumbered(VARNO, relation.number()).equals(node)
            }
            _ => false,
        };
        self.entries.iter().position(|entry| entry.usable.as_ref().is_ok_and(is_subject))
    }
}
