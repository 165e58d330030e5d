//! The left side of a pattern condition.

use crate::cache::entry::{Subject, Usable};
use crate::pg::node::{Kind, Node};
use crate::pg::planner::Relation;
use crate::planner::scan::Scan;
use crate::target::VARNO;
use crate::text::collation;
use estimators::Fold;
use pgrx::pg_sys;

/// What a summary is of, perhaps folded.
#[derive(Clone, Copy, PartialEq)]
pub struct Side {
    /// Which of the table's entries.
    pub entry: usize,
    pub fold: Fold,
    /// Whether the padding of a `char(n)` is taken off.
    pub trimmed: bool,
}

impl Scan {
    pub(super) fn side(&self, relation: Relation, node: Node) -> Option<Side> {
        let plain = || self.unfolded_side(relation, node);
        let folded = || {
            let (call, argument) = call_of_one(node)?;
            let fold = match call.funcid.to_u32() {
                pg_sys::F_LOWER_TEXT => Fold::Lower,
                pg_sys::F_UPPER_TEXT => Fold::Upper,
                _ => return None,
            };
            let inner = self.unfolded_side(relation, argument)?;
            let collation = call.inputcollid;
            (self.usable(inner.entry).collation == collation && collation::is_deterministic(collation))
                .then_some(Side { fold, ..inner })
        };
        plain().or_else(folded)
    }

    fn unfolded_side(&self, relation: Relation, node: Node) -> Option<Side> {
        if let Some(entry) = self.entry_for(relation, node.bare()) {
            return Some(Side { entry, fold: Fold::None, trimmed: false });
        }
        let (_, argument) = call_of_one(node).filter(|(call, _)| call.funcid.to_u32() == pg_sys::F_TEXT_BPCHAR)?;
        let entry = self.entry_for(relation, argument.bare()).filter(|&entry| self.usable(entry).is_padded)?;
        Some(Side { entry, fold: Fold::None, trimmed: true })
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

/// A call of a function with one argument, and that argument.
fn call_of_one(node: Node) -> Option<(pg_sys::FuncExpr, Node)> {
    if let Kind::Function(call, &[argument]) = node.bare().kind() { Some((*call, argument)) } else { None }
}
