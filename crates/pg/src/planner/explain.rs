//! Plans a user's statement as EXPLAIN would, and runs nothing.

use super::{Id, pointers};
use crate::encoding::c_string;
use crate::node::nodes;
use crate::users_query::analyze;
use crate::{compat, plan::all_nodes};
use pgrx::pg_sys::{self, NodeTag};
use std::collections::HashSet;
use std::ptr::null_mut;

const HINT: &str =
    "Give one SELECT, INSERT, UPDATE, DELETE or MERGE, without EXPLAIN. It may have parameters such as $1.";

/// Plans `text` as the current user, without the values of any parameters, and raises each error that EXPLAIN would.
/// `around` must call its argument, which does the planning.
///
/// Returns the [`super::RelOptInfo::rte_id`] of each relation in the plans. The planner may have worked on others and
/// then dropped them, and on those no permission has been checked.
pub fn plan_only(text: &str, mut around: impl FnMut(&mut dyn FnMut())) -> HashSet<Id> {
    let mut checked = HashSet::new();
    let text = c_string(text);
    // SAFETY: this is the sequence of EXPLAIN. Starting the executor checks the permissions, and under these
    // flags runs nothing. All is in the scratch memory, and nothing of it is kept.
    crate::in_scratch_memory(|| unsafe {
        let (query, parameters) = analyze(&text, HINT);
        for query in nodes(pg_sys::QueryRewrite(query)).into_iter().map(|query| query.pointer::<pg_sys::Query>()) {
            // A rule may add a NOTIFY.
            if (*query).commandType == pg_sys::CmdType::CMD_UTILITY {
                continue;
            }
            let (mut plan, options) = (null_mut(), pg_sys::CURSOR_OPT_PARALLEL_OK as _);
            around(&mut || plan = pg_sys::pg_plan_query(query, text.as_ptr(), options, null_mut()));
            assert!(plan.as_ref().is_some_and(|plan| plan.type_ == NodeTag::T_PlannedStmt), "it has been planned");
            let (snapshot, nowhere) = (pg_sys::GetActiveSnapshot(), pg_sys::None_Receiver);
            let run =
                pg_sys::CreateQueryDesc(plan, text.as_ptr(), snapshot, null_mut(), nowhere, parameters, null_mut(), 0);
            pg_sys::ExecutorStart(run, compat::explain_without_values(&all_nodes(plan)));
            pg_sys::ExecutorEnd(run);
            pg_sys::FreeQueryDesc(run);
            checked.extend(pointers::<pg_sys::RangeTblEntry>((*plan).rtable).map(|entry| Id::of((*entry).eref)));
        }
    });
    checked
}
