//! Writes a restriction as SQL.

use super::{Relation, Restriction};
use crate::pg::node::Node;
use crate::pg::table::Class;
use crate::pg::transaction::{attempt, can_attempt};
use crate::pg::{self, encoding};
use pgrx::pg_sys::{self, NodeTag};

impl Relation<'_> {
    /// One of its restrictions, much as EXPLAIN shows it. `None` for one with a part that only a finished plan can
    /// name, such as a value from below an outer join.
    pub fn sql_of(self, restriction: Restriction) -> Option<String> {
        let is_own = |node: &Node| node.column().is_none_or(|(relation, _)| relation == self.number());
        let table = self.table().and_then(Class::of).filter(|_| restriction.clause().descendants().iter().all(is_own));
        // SAFETY: only a copy of the clause is changed. Each context has every relation that the copy then names.
        let deparse = || unsafe {
            let copy = Node::new(pg_sys::copyObjectImpl(restriction.clause().pointer()))?;
            for column in copy.descendants().into_iter().filter(|node| node.tag() == NodeTag::T_Var) {
                let column = column.pointer::<pg_sys::Var>();
                // The column as the query wrote it may be a join's, which the planner has taken apart by now.
                (*column).varnosyn = 0;
                (*column).varno = if table.is_some() { 1 } else { (*column).varno };
            }
            for parameter in copy.descendants().into_iter().filter(|node| node.tag() == NodeTag::T_Param) {
                // From version 17 on, the server looks for a subquery's output in the plan, and crashes without one.
                // A caller's parameter is just written by its number.
                (*parameter.pointer::<pg_sys::Param>()).paramkind = pg_sys::ParamKind::PARAM_EXTERN;
            }
            let context = match &table {
                Some(table) => pg_sys::deparse_context_for(encoding::c_string(&table.name).as_ptr(), table.oid),
                None => {
                    let rtable = (*self.level.info().parse).rtable;
                    let all = pg_sys::bms_add_range(std::ptr::null_mut(), 1, (*rtable).length);
                    let names = pg_sys::select_rtable_names_for_explain(rtable, all);
                    pg_sys::deparse_context_for_plan_tree(
                        &mut pg_sys::PlannedStmt { rtable, ..Default::default() },
                        names,
                    )
                }
            };
            pg::string(pg_sys::deparse_expression(copy.pointer(), context, table.is_none(), false))
        };
        can_attempt().then(|| pg::in_scratch_memory(|| attempt(deparse).ok()?))?
    }
}
