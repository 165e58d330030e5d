//! What a table's b-trees can do for a query, as far as that is plain before the planner has made any path.

use super::{RelOptInfo, RestrictInfo};
use crate::node::{Form, Node};
use pgrx::pg_sys::{self, Oid, ScanDirection};

/// The part of a b-tree that some restrictions leave. With none, it is all of it.
pub struct IndexRange<'p> {
    /// Equalities on its first columns, and any comparisons of the next.
    pub conditions: Vec<RestrictInfo<'p>>,
    /// How many of those count. The last does not if it leaves the range open at one end, where the rows that ANALYZE has not
    /// seen often lie.
    bounding: usize,
    rel: RelOptInfo<'p>,
    index: *const pg_sys::IndexOptInfo,
}

/// The operator by which a restriction compares this column with a constant or a parameter. Estimating any other
/// comparison might run a function, on a table that the planner would have left out.
fn operator_on(restriction: RestrictInfo, column: i32) -> Option<Oid> {
    let (operator, [left, right]) = match restriction.clause().form() {
        Form::Operator(call, &[left, right]) => (call.opno, [left, right]),
        Form::Array(call, &[left, right]) if call.useOr => (call.opno, [left, right]),
        _ => return None,
    };
    let is_column = |side: Node| side.bare().column().is_some_and(|(_, number)| i32::from(number) == column);
    let is_fixed = |side: Node| matches!(side.bare().form(), Form::Const(_) | Form::Parameter(_));
    ((is_column(left) && is_fixed(right)) || (is_column(right) && is_fixed(left))).then_some(operator)
}

impl<'p> RelOptInfo<'p> {
    fn range_of(self, index: &pg_sys::IndexOptInfo) -> IndexRange<'p> {
        let (mut conditions, mut bounding) = (Vec::new(), 0);
        for key in 0..index.nkeycolumns as usize {
            // SAFETY: an index has a column and an operator family for each of its keys.
            let (column, family) = unsafe { (*index.indexkeys.add(key), *index.opfamily.add(key)) };
            let mut has_equality = false;
            for restriction in self.restrictions() {
                let Some(operator) = operator_on(restriction, column) else { continue };
                // SAFETY: a catalog lookup, which gives 0 for an operator of another family.
                let strategy = unsafe { pg_sys::get_op_opfamily_strategy(operator, family) } as u32;
                conditions.extend((strategy != 0).then_some(restriction));
                has_equality |= strategy == pg_sys::BTEqualStrategyNumber;
            }
            if has_equality || conditions.len() >= bounding + 2 {
                bounding = conditions.len();
            }
            if !has_equality {
                break;
            }
        }
        IndexRange { conditions, bounding, rel: self, index }
    }

    /// One for each b-tree that this query may use.
    pub fn index_ranges(self) -> Vec<IndexRange<'p>> {
        let is_usable = |index: &&pg_sys::IndexOptInfo| {
            index.relam == pg_sys::BTREE_AM_OID && (index.indpred.is_null() || index.predOK)
        };
        self.indexes().filter(is_usable).map(|index| self.range_of(index)).collect()
    }

    /// Whether no two of its rows have the same value in this column.
    pub fn is_unique_in(self, column: i16) -> bool {
        // SAFETY: an index has a first key.
        let is_on_column = |index: &pg_sys::IndexOptInfo| unsafe { *index.indexkeys } == i32::from(column);
        self.indexes()
            .any(|index| index.unique && index.nkeycolumns == 1 && index.indpred.is_null() && is_on_column(index))
    }
}

impl IndexRange<'_> {
    /// `None` if nothing bounds it. The planner keeps its estimate of each condition, and so does not work it out again.
    pub fn rows(&self) -> Option<f64> {
        (self.bounding > 0).then(|| self.rel.tuples() * self.rel.level.share_passing(&self.conditions[..self.bounding]))
    }

    /// Whether its rows come in the order that the level wants, forwards or backwards.
    pub fn is_in_order(&self) -> bool {
        let level = self.rel.level;
        // SAFETY: `build_index_paths` makes the same calls.
        level.in_own_memory(|| unsafe {
            [ScanDirection::ForwardScanDirection, ScanDirection::BackwardScanDirection].into_iter().any(|direction| {
                let keys = pg_sys::build_index_pathkeys(level.root, self.index.cast_mut(), direction);
                pg_sys::pathkeys_contained_in(level.info().query_pathkeys, keys)
            })
        })
    }
}
