//! Fills the arrays of a derived filter, and tells whether it may be used.
//!
//! Each array is the result of an InitPlan, whose LIMIT is one more than the TIDs that the filter may have. So an array
//! lacks no TID unless it is too long, or the meter has stopped its plan. The array of such a plan is made NULL.

use super::{Terms, meter};
use crate::guard::verbatim;
use estimators::cost::switch::WalkBudget;
use pgrx::pg_sys::{self, CustomScanState};

unsafe extern "C-unwind" {
    fn ExecSetParamPlan(plan: *mut pg_sys::SubPlanState, context: *mut pg_sys::ExprContext);
}

/// Whether the `arrays` have all their TIDs. None is filled after one that has not.
///
/// # Safety
/// `node` has begun with these terms, each array is the parameter of such an InitPlan, and the caller is within
/// [`crate::guard::entry`].
pub unsafe fn is_complete(
    node: *mut CustomScanState,
    terms: &Terms,
    arrays: &[*mut pg_sys::Expr],
    most_tids: i64,
) -> bool {
    // SAFETY: as the caller promises. An array's dimensions follow its header.
    unsafe {
        let (estate, context) = ((*node).ss.ps.state, (*node).ss.ps.ps_ExprContext);
        // Each recheck of a locked row overwrites the parameters with those of the statement, which may not be set.
        if !(*estate).es_epq_active.is_null() {
            return false;
        }
        let (mut tids, mut work_left) = (0, terms.budget.most);
        for array in arrays {
            let value = (*estate).es_param_exec_vals.add((*array.cast::<pg_sys::Param>()).paramid as usize);
            let plan = (*value).execPlan.cast::<pg_sys::SubPlanState>();
            if !plan.is_null() {
                let meter = meter::Attached::to((*plan).planstate, terms, WalkBudget::fixed(work_left), None);
                verbatim(|| ExecSetParamPlan(plan, context));
                match meter.price_if_ended() {
                    Some(price) => work_left -= price,
                    None => (*value).isnull = true,
                }
            }
            if (*value).isnull {
                return false;
            }
            let header = (*value).value.cast_mut_ptr::<pg_sys::ArrayType>();
            tids += i64::from(pg_sys::ArrayGetNItems((*header).ndim, header.add(1).cast()));
            if tids > most_tids {
                return false;
            }
        }
        true
    }
}
