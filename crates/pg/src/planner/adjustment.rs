//! What we tell the plan cache and the JIT compiler about a finished plan.
//!
//! Both go by the total cost of the plan's top node. The plan cache reads it as soon as planning
//! ends, so we shift it then, and shift it back when the plan is first run or explained. That is
//! also when we take back JIT that only our charges had turned on.
//!
//! In between, the plan is copied, and so the adjustment must travel inside it. It does so as one of
//! the plan's invalidation items, under a number that no catalog cache has.

use super::{PlannerInfo, pointers};
use pgrx::pg_sys::{self, NodeTag};

/// More than a plan that can be run ever costs, yet small enough to be added and taken off again
/// without changing the cost that EXPLAIN shows.
const SHIFT: f64 = 1e11;
/// The numbers of our item: for an adjustment that has been carried out; for a plan that keeps its cost; and for one whose
/// cost is shifted once it is finished, or was on its paths.
const CARRIED_OUT: i32 = -0x4c53_0000;
const UNSHIFTED: i32 = CARRIED_OUT - 1;
const SHIFTED: i32 = CARRIED_OUT - 2;
const SHIFTED_ON_PATHS: i32 = CARRIED_OUT - 3;

#[derive(Clone, Copy, PartialEq)]
pub struct PlanAdjustment {
    /// Whether a prepared statement should refuse this generic plan.
    pub prefers_custom_plans: bool,
    /// The share of the plan's cost that is our charges, or more.
    pub charged_share: f32,
}

pub fn is_jit_enabled() -> bool {
    // SAFETY: it reads a setting.
    unsafe { pg_sys::jit_enabled }
}

impl PlanAdjustment {
    pub const NONE: Self = Self { prefers_custom_plans: false, charged_share: 0.0 };

    /// Puts the adjustment in the plan that the top level is about to become. Unless the planner hook
    /// is there to call [`planned`], the cost is shifted now, on the paths.
    pub(super) fn record(self, top: PlannerInfo, is_hooked: bool) {
        if self == Self::NONE {
            return;
        }
        let number = match (self.prefers_custom_plans, is_hooked) {
            (false, _) => UNSHIFTED,
            (true, true) => SHIFTED,
            (true, false) => SHIFTED_ON_PATHS,
        };
        if number == SHIFTED_ON_PATHS {
            let mut shifted = Vec::new();
            for path in top.final_paths().flat_map(|path| std::iter::successors(Some(path), |path| path.stand_in())) {
                if !shifted.contains(&path) {
                    shifted.push(path);
                    path.add_to_total_cost(SHIFT);
                }
            }
        }
        // SAFETY: the item is a node in the planner's memory, like the others in the list.
        unsafe {
            let item = pg_sys::palloc(size_of::<pg_sys::PlanInvalItem>()).cast::<pg_sys::PlanInvalItem>();
            let value = self.charged_share.to_bits();
            item.write(pg_sys::PlanInvalItem { type_: NodeTag::T_PlanInvalItem, cacheId: number, hashValue: value });
            let global = top.info().glob;
            (*global).invalItems = pg_sys::lappend((*global).invalItems, item.cast());
        }
    }
}

/// The item with an adjustment that is yet to be carried out.
///
/// # Safety
/// `statement` is a finished plan, and outlasts the result.
unsafe fn item_of<'a>(statement: *mut pg_sys::PlannedStmt) -> Option<&'a mut pg_sys::PlanInvalItem> {
    // SAFETY: as the caller promises.
    unsafe {
        (*statement).planTree.as_ref()?;
        let mut items = pointers::<pg_sys::PlanInvalItem>((*statement).invalItems);
        items.find(|&item| [UNSHIFTED, SHIFTED, SHIFTED_ON_PATHS].contains(&(*item).cacheId))?.as_mut()
    }
}

/// Shifts the cost of a plan that has just been made. It neither fails nor panics.
///
/// # Safety
/// `statement` is a finished plan.
pub(super) unsafe fn planned(statement: *mut pg_sys::PlannedStmt) {
    // SAFETY: as the caller promises; `item_of` has seen the top node.
    unsafe {
        if item_of(statement).is_some_and(|item| item.cacheId == SHIFTED) {
            (*(*statement).planTree).total_cost += SHIFT;
        }
    }
}

/// Shifts the cost back, and decides on JIT by the cost without our charges. It does so once for
/// each plan, and neither fails nor panics.
///
/// # Safety
/// `statement` is a finished plan.
pub(super) unsafe fn starting(statement: *mut pg_sys::PlannedStmt) {
    // SAFETY: as the caller promises; `item_of` has seen the top node. The rest reads settings.
    unsafe {
        let Some(item) = item_of(statement) else { return };
        let number = std::mem::replace(&mut item.cacheId, CARRIED_OUT);
        let top = (*statement).planTree;
        let mut plan = top;
        while number != UNSHIFTED && !plan.is_null() && (*plan).total_cost >= SHIFT {
            (*plan).total_cost -= SHIFT;
            plan = if number == SHIFTED_ON_PATHS { first_below(plan) } else { std::ptr::null_mut() };
        }

        let cost = (*top).total_cost * (1.0 - f64::from(f32::from_bits(item.hashValue)));
        for (threshold, flags) in [
            (pg_sys::jit_above_cost, u32::MAX),
            (pg_sys::jit_optimize_above_cost, pg_sys::PGJIT_OPT3),
            (pg_sys::jit_inline_above_cost, pg_sys::PGJIT_INLINE),
        ] {
            // A threshold of 0 asks for JIT on every plan.
            if cost <= threshold && threshold > 0.0 {
                (*statement).jitFlags &= !flags as i32;
            }
        }
    }
}

/// # Safety
/// `plan` is a node of a finished plan.
unsafe fn first_below(plan: *mut pg_sys::Plan) -> *mut pg_sys::Plan {
    // SAFETY: the tag says which structure it is, and those lists hold plans.
    unsafe {
        let first = |list| pointers(list).next().unwrap_or_default();
        match (*plan).type_ {
            NodeTag::T_SubqueryScan => (*plan.cast::<pg_sys::SubqueryScan>()).subplan,
            NodeTag::T_Append => first((*plan.cast::<pg_sys::Append>()).appendplans),
            NodeTag::T_MergeAppend => first((*plan.cast::<pg_sys::MergeAppend>()).mergeplans),
            _ => (*plan).lefttree,
        }
    }
}
