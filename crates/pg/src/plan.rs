//! Reading a finished plan.

use super::node::cells;
use pgrx::pg_sys::{self, NodeTag, Plan};

/// All nodes of a statement's plan, with those of its subplans.
///
/// # Safety
/// `statement` is a finished plan.
pub(super) unsafe fn all_nodes(statement: *mut pg_sys::PlannedStmt) -> Vec<*mut Plan> {
    // SAFETY: as the caller promises. The tag says which structure a node is, and those lists hold plans.
    unsafe {
        let plans = |list| cells(list).iter().map(|cell| cell.ptr_value.cast::<Plan>());
        let (mut found, mut pending) = (Vec::new(), vec![(*statement).planTree]);
        pending.extend(plans((*statement).subplans));
        while let Some(plan) = pending.pop() {
            if plan.is_null() {
                continue;
            }
            found.push(plan);
            pending.extend([(*plan).lefttree, (*plan).righttree]);
            match (*plan).type_ {
                NodeTag::T_Append => pending.extend(plans((*plan.cast::<pg_sys::Append>()).appendplans)),
                NodeTag::T_MergeAppend => pending.extend(plans((*plan.cast::<pg_sys::MergeAppend>()).mergeplans)),
                NodeTag::T_CustomScan => pending.extend(plans((*plan.cast::<pg_sys::CustomScan>()).custom_plans)),
                NodeTag::T_SubqueryScan => pending.push((*plan.cast::<pg_sys::SubqueryScan>()).subplan),
                _ => {}
            }
        }
        found
    }
}
