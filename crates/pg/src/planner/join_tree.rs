//! A level's FROM and WHERE, as the planner has simplified them.

use super::{JoinKind, PlannerInfo};
use crate::node::{Node, nodes};
use pgrx::pg_sys::{self, JoinType, NodeTag};

/// One node of that tree.
pub enum JoinTree<'p> {
    /// The relation with this number in the range table. The planner may have removed it since.
    Rel(i32),
    /// An inner join has any number of parts. Any other has its left and its right.
    Join { kind: JoinKind, parts: Vec<Node<'p>>, conditions: Vec<Node<'p>> },
}

impl<'p> JoinTree<'p> {
    /// `node` is a level's [`PlannerInfo::join_tree`], or a part of that.
    pub fn of(node: Node<'p>) -> Self {
        // SAFETY: the tag says which structure it is, and what its fields hold.
        unsafe {
            let conjuncts = |quals: *mut pg_sys::Node| Node::new(quals).map_or(Vec::new(), Node::conjuncts);
            match node.tag() {
                NodeTag::T_RangeTblRef => Self::Rel((*node.pointer::<pg_sys::RangeTblRef>()).rtindex),
                NodeTag::T_FromExpr => {
                    let from = &*node.pointer::<pg_sys::FromExpr>();
                    Self::Join { kind: JoinKind::Inner, parts: nodes(from.fromlist), conditions: conjuncts(from.quals) }
                }
                NodeTag::T_JoinExpr => {
                    let join = &*node.pointer::<pg_sys::JoinExpr>();
                    let parts = [join.larg, join.rarg].into_iter().filter_map(|part| Node::new(part)).collect();
                    Self::Join { kind: JoinKind::of(join.jointype), parts, conditions: conjuncts(join.quals) }
                }
                other => panic!("{other:?} is no part of a join tree"),
            }
        }
    }
}

impl JoinKind {
    /// By the time of its hooks, the planner has turned each right join into a left one.
    pub(super) fn of(kind: JoinType::Type) -> Self {
        match kind {
            JoinType::JOIN_INNER => Self::Inner,
            JoinType::JOIN_LEFT => Self::Left,
            JoinType::JOIN_SEMI => Self::Semi,
            JoinType::JOIN_ANTI => Self::Anti,
            _ => Self::Full,
        }
    }
}

impl<'p> PlannerInfo<'p> {
    pub fn join_tree(self) -> Node<'p> {
        // SAFETY: it is a node of this level.
        unsafe { Node::new(self.query().jointree) }.expect("a query has a join tree")
    }

    /// It is above the number of each of its relations.
    pub fn relid_bound(self) -> i32 {
        self.info().simple_rel_array_size
    }
}
