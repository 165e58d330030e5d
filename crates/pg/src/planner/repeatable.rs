//! Tells whether a level may have two plans, of which one is stopped and dropped without anyone noticing.

use super::{Path, PlannerInfo, hooks, pointers};
use crate::node::{Form, Node};
use pgrx::pg_sys::{self, NodeTag};

/// Whether a query or any subquery in its FROM does.
fn locks_rows(query: &pg_sys::Query) -> bool {
    let mut pending = vec![query];
    while let Some(query) = pending.pop() {
        if !query.rowMarks.is_null() {
            return true;
        }
        // SAFETY: the list holds entries, each with a query or null.
        pending.extend(unsafe {
            pointers::<pg_sys::RangeTblEntry>(query.rtable).filter_map(|entry| (*entry).subquery.as_ref())
        });
    }
    false
}

impl PlannerInfo<'_> {
    /// Whether running a part of it twice cannot be noticed, and its result has no use for the kind of its plan.
    pub fn is_repeatable(self) -> bool {
        // SAFETY: the list holds the level of each subplan, or null. Each has a query.
        let subplans = unsafe { pointers::<pg_sys::PlannerInfo>((*self.info().glob).subroots) };
        // SAFETY: as above.
        let mut subplans = subplans.filter(|root| !root.is_null()).map(|root| unsafe { self.below(root) });
        // EXPLAIN could not name the columns of a UNION from a node above it.
        self.query().setOperations.is_null()
            && !self.may_be_cursor()
            && !self.has_noticeable_function()
            && subplans.all(|subplan| !locks_rows(subplan.query()) && !subplan.has_volatile_function())
    }

    /// What a cursor can do depends on its plan: move backwards without SCROLL, or serve `WHERE CURRENT OF`.
    fn may_be_cursor(self) -> bool {
        !self.is_subplan() && self.query().rowMarks.is_null() && hooks::may_be_planning_cursor(self)
    }

    fn has_volatile_function(self) -> bool {
        // SAFETY: it is a query.
        unsafe { pg_sys::contain_volatile_functions(self.info().parse.cast()) }
    }

    /// Beside a volatile one, that is a user's aggregate. A stop would have it finish on only some of its rows.
    fn has_noticeable_function(self) -> bool {
        let query = self.query();
        let is_users_aggregate =
            |node: Node| node.tag() == NodeTag::T_Aggref && !node.functions().into_iter().all(crate::is_built_in);
        // SAFETY: they are null or expressions.
        let results = unsafe { [Node::new(query.targetList), Node::new(query.havingQual)] };
        let mut nodes = results.into_iter().flatten().flat_map(Node::descendants);
        self.has_volatile_function() || (query.hasAggs && nodes.any(is_users_aggregate))
    }

    /// Whether a subquery's path can be made into a plan twice. That step changes what a level keeps of these things.
    fn can_be_planned_twice(self) -> bool {
        let (info, query) = (self.info(), self.query());
        let lists = [info.init_plans, info.append_rel_list, info.rowMarks, query.cteList];
        lists.iter().all(|list| list.is_null())
            && !query.hasSubLinks
            && query.setOperations.is_null()
            && !self.has_noticeable_function()
    }
}

impl Path<'_> {
    /// Whether it starts parallel workers.
    pub fn has_gather(self) -> bool {
        self.descendants().iter().any(|path| matches!(path.plan_tag(), NodeTag::T_Gather | NodeTag::T_GatherMerge))
    }

    /// Whether it is made only of nodes that a switch may have in its plans.
    pub fn suits_switch(self) -> bool {
        use NodeTag::*;
        let is_suitable = |path: Self| match path.plan_tag() {
            T_SeqScan | T_IndexScan | T_IndexOnlyScan | T_BitmapHeapScan | T_TidScan | T_TidRangeScan => true,
            T_ValuesScan | T_FunctionScan | T_CteScan | T_Append | T_MergeAppend | T_Gather | T_GatherMerge => true,
            T_MergeJoin | T_HashJoin | T_Material | T_Memoize => true,
            T_Sort | T_IncrementalSort | T_Unique | T_Group | T_ProjectSet | T_Limit => true,
            // From PostgreSQL 17 on, making its plan changes the path of its inner partition.
            T_NestLoop => !path.rel().is_join_of_partitions(),
            T_Agg => path.info().type_ != T_GroupingSetsPath,
            T_Result => path.info().type_ != T_MinMaxAggPath,
            // Its own paths have been looked at. Making its plan adds to the InitPlans of its level.
            T_CustomScan => path.is_derived_filter() && path.level.id() == self.level.id(),
            T_SubqueryScan => path.children().iter().all(|subquery| subquery.level.can_be_planned_twice()),
            // Among the others is WindowAgg, whose functions may evaluate their arguments at a false end of its rows.
            _ => false,
        };
        !self.gives_record() && self.descendants().into_iter().all(is_suitable)
    }

    /// To name the fields of such a column, EXPLAIN looks for the node that it comes from, but not below a custom one.
    fn gives_record(self) -> bool {
        // SAFETY: a path has a target, whose list holds expressions.
        let columns = unsafe { Node::new((*self.info().pathtarget).exprs) };
        let is_record = |node: Node| matches!(node.form(), Form::Var(column) if column.vartype == pg_sys::RECORDOID);
        columns.into_iter().flat_map(Node::descendants).any(is_record)
    }
}
