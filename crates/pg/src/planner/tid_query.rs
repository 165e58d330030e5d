//! Makes up and plans a subquery that gives the TIDs of some rows of a table.

use super::{Path, PlannerInfo, RelOptInfo, list_of};
use crate::compat;
use crate::node::Node;
use pgrx::PgBox;
use pgrx::pg_sys::{self, NodeTag, Oid};
use std::mem::replace;
use std::ptr::null_mut;

/// `SELECT first.ctid FROM tables WHERE conditions AND (arms[0] OR arms[1] ...)`, where each arm is an AND.
pub struct TidQuery<'p> {
    /// Each with the number by which the conditions know it. They may belong to different levels.
    pub tables: Vec<(i32, RelOptInfo<'p>)>,
    pub conditions: Vec<Node<'p>>,
    pub arms: Vec<Vec<Node<'p>>>,
}

/// The column `ctid` of the relation with this number, in the current memory context.
pub(super) fn ctid(number: i32) -> *mut pg_sys::Var {
    let column = pg_sys::SelfItemPointerAttributeNumber as i16;
    // SAFETY: it only makes a node.
    unsafe { pg_sys::makeVar(number as _, column, pg_sys::TIDOID, -1, Oid::INVALID, 0) }
}

impl<'p> TidQuery<'p> {
    /// Its entries are copies of the tables' own, so it needs the permissions that those need, and no others.
    ///
    /// # Safety
    /// The current memory context is the planner's.
    unsafe fn to_query(&self, parent: PlannerInfo<'p>) -> *mut pg_sys::Query {
        let place = |number| self.tables.iter().position(|table| table.0 == number).expect("it is one of the tables");
        let moved =
            |&node: &Node<'p>| parent.renumbered(node, |number| place(number) as i32 + 1).pointer::<pg_sys::Expr>();
        // SAFETY: it only makes nodes, as the parser would. The planner simplifies an AND or an OR of one part.
        unsafe {
            let (mut query, mut from) = (PgBox::<pg_sys::Query>::alloc_node(NodeTag::T_Query), Vec::new());
            for ((_, table), number) in self.tables.iter().zip(1..) {
                compat::add_entry(&mut query, table.rte().expect("a table has an entry"), table.level.query());
                let mut reference = PgBox::<pg_sys::RangeTblRef>::alloc_node(NodeTag::T_RangeTblRef);
                reference.rtindex = number;
                from.push(reference.into_pg());
            }
            let arms = self.arms.iter().map(|arm| pg_sys::make_ands_explicit(list_of(arm.iter().map(moved))));
            let conditions = self.conditions.iter().map(moved).chain([pg_sys::make_orclause(list_of(arms))]);
            query.commandType = pg_sys::CmdType::CMD_SELECT;
            query.jointree =
                pg_sys::makeFromExpr(list_of(from), pg_sys::make_ands_explicit(list_of(conditions)).cast());
            query.targetList =
                list_of([pg_sys::makeTargetEntry(ctid(1).cast(), 1, pg_sys::pstrdup(c"ctid".as_ptr()), false)]);
            query.into_pg()
        }
    }

    /// The cheapest path for all of its rows. It starts no workers, which could not be stopped. Nothing refers to it yet.
    pub fn plan(&self, parent: PlannerInfo<'p>) -> Option<Path<'p>> {
        // SAFETY: `make_subplan` makes the same calls. The flag is put back, unless an error ends the planning.
        let level = parent.in_own_memory(|| unsafe {
            let (query, global) = (self.to_query(parent), parent.info().glob);
            let may_be_parallel = replace(&mut (*global).parallelModeOK, false);
            let root = compat::plan_subquery(parent.root, query);
            (*global).parallelModeOK = may_be_parallel;
            parent.below(root)
        });
        level.best_path()
    }
}

impl Path<'_> {
    /// The same under `LIMIT count`.
    pub(super) fn first_rows(self, count: i64) -> Self {
        let (root, rel, option) = (self.level.root, self.info().parent, pg_sys::LimitOption::LIMIT_OPTION_COUNT);
        // SAFETY: `grouping_planner` makes the same call.
        self.level.in_own_memory(|| unsafe {
            let value = pg_sys::makeConst(pg_sys::INT8OID, -1, Oid::INVALID, 8, count.into(), false, true);
            let made = pg_sys::create_limit_path(root, rel, self.path, null_mut(), value.cast(), option, 0, count);
            Self::new(self.level, made.cast())
        })
    }
}
