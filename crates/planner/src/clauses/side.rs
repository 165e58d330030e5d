//! The left side of a pattern condition.

use crate::statistics::TableStatistics;
use estimators::Fold;
use pg::collation;
use pg::node::{Form, Node};
use pg::planner::RelOptInfo;
use pgrx::pg_sys;
use store::cache::entry::Entry;
use store::kind::Kind;

/// A fold, a `coalesce` and a cast that takes the padding off.
const MAX_WRAPPERS: usize = 3;

/// What a summary is of, perhaps folded.
#[derive(Clone, Copy, PartialEq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Side {
    /// Which of the table's entries.
    pub entry: usize,
    pub fold: Fold,
    /// Whether the padding of a `char(n)` is taken off.
    pub trimmed: bool,
    /// Whether NULL is replaced by the empty string, as in `coalesce(c, '')`.
    pub null_as_empty: bool,
}

impl Side {
    pub fn of(statistics: &TableStatistics, rel: RelOptInfo, node: Node) -> Option<Self> {
        Self::within(&statistics.leaf.entries, rel, node, MAX_WRAPPERS)
    }

    fn within(entries: &[Entry], rel: RelOptInfo, node: Node, wrappers: usize) -> Option<Self> {
        let node = node.bare();
        let is_its_summary = |entry: &Entry| {
            entry.kind == Kind::Summary && entry.usable().is_ok_and(|usable| usable.is_of(node, rel.relid()))
        };
        if let Some(entry) = entries.iter().position(is_its_summary) {
            return Some(Self { entry, fold: Fold::None, trimmed: false, null_as_empty: false });
        }
        let inner = |argument| Self::within(entries, rel, argument, wrappers.checked_sub(1)?);
        match node.form() {
            Form::Coalesce(&[argument, default]) if default.bare().constant_bytes() == Some(Some(Vec::new())) => {
                // The rows that an outer join adds would count as empty too, and we do not know how many they are.
                if rel.may_get_null_rows() {
                    return None;
                }
                Some(Self { null_as_empty: true, ..inner(argument)? })
            }
            Form::Function(call, &[argument]) => {
                let fold = match call.funcid.to_u32() {
                    pg_sys::F_LOWER_TEXT => Fold::Lower,
                    pg_sys::F_UPPER_TEXT => Fold::Upper,
                    pg_sys::F_TEXT_BPCHAR => Fold::None,
                    _ => return None,
                };
                let inner = inner(argument).filter(|inner| inner.fold == Fold::None)?;
                let (target, collation) = (&entries[inner.entry].usable().ok()?.target, call.inputcollid);
                if fold == Fold::None {
                    return target.is_padded().then_some(Self { trimmed: true, ..inner });
                }
                (target.collation == collation && collation::is_deterministic(collation))
                    .then_some(Self { fold, ..inner })
            }
            _ => None,
        }
    }
}
