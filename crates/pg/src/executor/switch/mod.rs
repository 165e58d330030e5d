//! The plan switch: a node that tries one plan within a budget, and otherwise runs another.
//!
//! Both plans give a right result for the query. The node holds back the rows of the first until that has won, so all
//! the rows that it returns come from one of them. The first wins when it ends, when it has found as many rows as are
//! wanted, or when its rows fill `work_mem`. It loses when the [`meter`] stops it, and its rows are then dropped.
//!
//! Under another name, the same node chooses between a plan with a derived [`filter`] and one without. That choice is made
//! before either runs.

mod filter;
mod meter;
mod terms;

pub use terms::{Prices, Rule, Terms};

use super::expressions::children;
use crate::guard::{entry, has_stack_room, keep_in, verbatim};
use crate::node::cells;
use crate::out_of_memory;
use estimators::cost::switch::WalkBudget;
use meter::Work;
use pgrx::pg_sys::{self, CustomScanState, PlanState, TupleTableSlot};
use std::ffi::{CStr, c_int};
use std::ptr::null_mut;
use std::sync::OnceLock;

pub const NAME: &CStr = c"PlanSwitch";
pub const FILTER_NAME: &CStr = c"DerivedFilter";
/// What a row takes in a tuplestore beside its values.
const ROW_OVERHEAD_BYTES: usize = 48;

/// Gives the factor for a budget, from the terms' searches and the values of their patterns.
pub type Scale = fn(&[u8], &[Option<Vec<u8>>]) -> f64;

static SCALE: OnceLock<Scale> = OnceLock::new();

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Undecided,
    /// The first plan has won. Its held rows come first, and then any that it has left.
    First {
        has_ended: bool,
    },
    Second,
}

struct Switch {
    terms: Terms,
    /// Those that the terms' rule needs.
    expressions: Vec<*mut pg_sys::Expr>,
    plans: [*mut PlanState; 2],
    phase: Phase,
    held: *mut pg_sys::Tuplestorestate,
    held_slot: *mut TupleTableSlot,
    /// For EXPLAIN ANALYZE: how often each plan has won, and what the first had done when it lost.
    wins: [i64; 2],
    dropped: Work,
}

#[repr(C)]
struct SwitchState {
    node: CustomScanState,
    switch: *mut Switch,
}

struct Methods<T>(T);

// SAFETY: they hold only a constant string and functions.
unsafe impl<T> Sync for Methods<T> {}

static SCAN_METHODS: Methods<[pg_sys::CustomScanMethods; 2]> = Methods([
    pg_sys::CustomScanMethods { CustomName: NAME.as_ptr(), CreateCustomScanState: Some(create) },
    pg_sys::CustomScanMethods { CustomName: FILTER_NAME.as_ptr(), CreateCustomScanState: Some(create) },
]);

static EXEC_METHODS: Methods<pg_sys::CustomExecMethods> = Methods(pg_sys::CustomExecMethods {
    CustomName: NAME.as_ptr(),
    BeginCustomScan: Some(begin),
    ExecCustomScan: Some(exec),
    EndCustomScan: Some(end),
    ReScanCustomScan: Some(rescan),
    ExplainCustomScan: Some(explain),
    // SAFETY: the others are optional functions, which zero stands for the lack of.
    ..unsafe { std::mem::zeroed() }
});

pub fn register(scale: Scale) {
    _ = SCALE.set(scale);
    for methods in &SCAN_METHODS.0 {
        // SAFETY: the methods last as long as the process. By them a parallel worker reads a plan that has the node.
        unsafe { pg_sys::RegisterCustomScanMethods(methods) }
    }
}

pub(crate) fn methods(is_of_filter: bool) -> *const pg_sys::CustomScanMethods {
    &SCAN_METHODS.0[usize::from(is_of_filter)]
}

unsafe extern "C-unwind" {
    fn ExecInitNode(plan: *mut pg_sys::Plan, estate: *mut pg_sys::EState, flags: c_int) -> *mut PlanState;
    fn ExecInitExprWithParams(expression: *mut pg_sys::Expr, values: pg_sys::ParamListInfo) -> *mut pg_sys::ExprState;
    fn ExecReScan(node: *mut PlanState);
    fn ExecEndNode(node: *mut PlanState);
}

/// `ExecProcNode`, which gives `None` after the last row.
///
/// # Safety
/// `node` has been started, and the caller is within [`entry`].
unsafe fn next_row(node: *mut PlanState) -> Option<*mut TupleTableSlot> {
    // SAFETY: as the caller promises.
    unsafe {
        if !(*node).chgParam.is_null() {
            verbatim(|| ExecReScan(node));
        }
        let next = (*node).ExecProcNode.expect("a started node can be run");
        let slot = verbatim(|| next(node));
        (!is_empty(slot)).then_some(slot)
    }
}

/// # Safety
/// `slot` is null or a slot.
unsafe fn is_empty(slot: *mut TupleTableSlot) -> bool {
    // SAFETY: as the caller promises.
    unsafe { slot.as_ref() }.is_none_or(|slot| u32::from(slot.tts_flags) & pg_sys::TTS_FLAG_EMPTY != 0)
}

/// Makes the node's scan slot show the values of `row`, which may have more columns for its own use.
///
/// # Safety
/// `row` is a row of one of the node's plans.
unsafe fn show(node: *mut CustomScanState, row: *mut TupleTableSlot) -> *mut TupleTableSlot {
    // SAFETY: as the caller promises. The scan slot is a virtual one, and both have arrays for their columns.
    unsafe {
        let slot = pg_sys::ExecClearTuple((*node).ss.ss_ScanTupleSlot);
        let columns = (*(*slot).tts_tupleDescriptor).natts;
        assert!(columns <= (*(*row).tts_tupleDescriptor).natts, "both plans give the node's columns");
        pg_sys::slot_getallattrs(row);
        (*slot).tts_values.copy_from((*row).tts_values, columns as usize);
        (*slot).tts_isnull.copy_from((*row).tts_isnull, columns as usize);
        pg_sys::ExecStoreVirtualTuple(slot)
    }
}

impl Switch {
    /// # Safety
    /// `node` is one of ours that has begun, and the result is not used after the server's call has returned.
    unsafe fn of<'a>(node: *mut CustomScanState) -> &'a mut Self {
        // SAFETY: as the caller promises. Nothing below the node can call it.
        unsafe { &mut *(*node.cast::<SwitchState>()).switch }
    }

    /// The budget for the values that the patterns have now.
    ///
    /// # Safety
    /// As for [`Self::decide`].
    unsafe fn scaled_budget(&self, node: *mut CustomScanState, searches: &[u8]) -> WalkBudget {
        if !has_stack_room() || !out_of_memory::prepare() {
            return self.terms.budget;
        }
        // SAFETY: as the caller promises. A pattern is text, and lasts until the context is reset.
        unsafe {
            let context = (*node).ss.ps.ps_ExprContext;
            pg_sys::MemoryContextReset((*context).ecxt_per_tuple_memory);
            let outer = pg_sys::MemoryContextSwitchTo((*context).ecxt_per_tuple_memory);
            let value_of = |&expression: &*mut pg_sys::Expr| {
                let pattern = verbatim(|| ExecInitExprWithParams(expression, (*context).ecxt_param_list_info));
                let (evaluate, mut is_null) = ((*pattern).evalfunc?, false);
                let value = verbatim(|| evaluate(pattern, context, &mut is_null));
                (!is_null).then(|| crate::bytes(value).to_vec())
            };
            let values: Vec<_> = self.expressions.iter().map(value_of).collect();
            let factor = SCALE.get().expect("the node is registered")(searches, &values);
            pg_sys::MemoryContextSwitchTo(outer);
            self.terms.budget.scaled(factor)
        }
    }

    /// Whether a derived filter in the second plan has turned out too long to be used.
    ///
    /// # Safety
    /// As for [`Self::decide`].
    unsafe fn lacks_filter(&self) -> bool {
        let mut pending = vec![self.plans[1]];
        // SAFETY: as the caller promises. The tag and the methods say which structure a node is.
        unsafe {
            while let Some(below) = pending.pop() {
                let node = below.cast::<CustomScanState>();
                if (*below).type_ == pg_sys::NodeTag::T_CustomScanState
                    && std::ptr::eq((*node).methods, &EXEC_METHODS.0)
                    && let Self { terms, expressions, .. } = Self::of(node)
                    && let Rule::Filter { most_tids } = terms.rule
                {
                    return !filter::is_complete(node, terms, expressions, most_tids);
                }
                children(below, &mut pending);
            }
        }
        false
    }

    /// The budget of the first plan, once it has spent that which it started with.
    ///
    /// # Safety
    /// As for [`Self::decide`].
    unsafe fn later_budget(&self, node: *mut CustomScanState) -> WalkBudget {
        // SAFETY: as the caller promises.
        unsafe {
            match &self.terms.rule {
                Rule::ScaledBudget { searches, .. } => self.scaled_budget(node, searches),
                Rule::BudgetOverFilter { without_filter } if self.lacks_filter() => *without_filter,
                _ => self.terms.budget,
            }
        }
    }

    /// Finds out which plan is to give the rows. For that it may run the first until it has won or lost.
    ///
    /// # Safety
    /// `node` is its own, and the caller is within [`entry`].
    unsafe fn decide(&mut self, node: *mut CustomScanState) -> Phase {
        // SAFETY: as the caller promises.
        unsafe {
            let budget = match self.terms.rule {
                Rule::Filter { most_tids } => {
                    let is_usable = filter::is_complete(node, &self.terms, &self.expressions, most_tids);
                    return if is_usable { Phase::First { has_ended: false } } else { Phase::Second };
                }
                Rule::ScaledBudget { after, .. } => WalkBudget::fixed(after),
                Rule::Budget | Rule::BudgetOverFilter { .. } => self.terms.budget,
            };
            // The recheck of a locked row can read each table's row only once, so there is no second try.
            let recheck = (*(*node).ss.ps.state).es_epq_active.as_ref();
            if recheck.is_some_and(|recheck| recheck.plan == (*node).ss.ps.plan) {
                return Phase::First { has_ended: false };
            }
            let later_budget = || self.later_budget(node);
            let meter = meter::Attached::to(self.plans[0], &self.terms, budget, Some(&later_budget));
            let (mut rows, mut bytes, mut has_ended) = (0.0, 0, false);
            while rows < self.terms.held_rows && bytes < pg_sys::work_mem as usize * 1024 {
                let Some(row) = next_row(self.plans[0]) else {
                    has_ended = true;
                    break;
                };
                let row = show(node, row);
                pg_sys::tuplestore_puttupleslot(self.held, row);
                rows += 1.0;
                bytes += ROW_OVERHEAD_BYTES
                    + pg_sys::heap_compute_data_size((*row).tts_tupleDescriptor, (*row).tts_values, (*row).tts_isnull);
            }
            let Some(work) = meter.finish() else { return Phase::First { has_ended } };
            pg_sys::tuplestore_clear(self.held);
            self.dropped = self.dropped.plus(work);
            // Each plan has its own hash table for a subplan, but the two share the sign that those are out of date.
            // One may have cleared it for the other, so both are told again of every parameter.
            for plan in self.plans {
                pg_sys::UpdateChangedParamSet(plan, (*(*node).ss.ps.plan).allParam);
            }
            Phase::Second
        }
    }

    /// # Safety
    /// As for [`Self::decide`].
    unsafe fn next(&mut self, node: *mut CustomScanState) -> Option<*mut TupleTableSlot> {
        // SAFETY: as the caller promises.
        unsafe {
            if self.phase == Phase::Undecided {
                self.phase = self.decide(node);
                self.wins[usize::from(self.phase == Phase::Second)] += 1;
            }
            let Phase::First { has_ended } = self.phase else { return next_row(self.plans[1]) };
            if pg_sys::tuplestore_gettupleslot(self.held, true, false, self.held_slot) {
                return Some(self.held_slot);
            }
            if has_ended { None } else { next_row(self.plans[0]) }
        }
    }
}

unsafe extern "C-unwind" fn create(_plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    // SAFETY: the executor has called this. It fills in the rest of the node.
    unsafe {
        entry(|| {
            let node = pg_sys::palloc0(size_of::<SwitchState>()).cast::<CustomScanState>();
            (*node).ss.ps.type_ = pg_sys::NodeTag::T_CustomScanState;
            (*node).methods = &EXEC_METHODS.0;
            node.cast()
        })
    }
}

unsafe extern "C-unwind" fn begin(node: *mut CustomScanState, estate: *mut pg_sys::EState, flags: c_int) {
    // SAFETY: the executor has called this for a node that the planner has given two plans and its terms.
    unsafe {
        entry(|| {
            let plan = (*node).ss.ps.plan.cast::<pg_sys::CustomScan>();
            let plans = [0, 1].map(|place| {
                let child = cells((*plan).custom_plans)[place].ptr_value.cast();
                let state = verbatim(|| ExecInitNode(child, estate, flags));
                (*node).custom_ps = pg_sys::lappend((*node).custom_ps, state.cast());
                state
            });
            let columns = (*(*node).ss.ss_ScanTupleSlot).tts_tupleDescriptor;
            let (terms, expressions) = Terms::from_list((*plan).custom_private);
            let switch = Switch {
                terms,
                expressions,
                plans,
                phase: Phase::Undecided,
                // It must never write a file, which `temp_file_limit` may forbid. We keep it within `work_mem`.
                held: pg_sys::tuplestore_begin_heap(false, false, c_int::MAX / 1024),
                held_slot: pg_sys::ExecInitExtraTupleSlot(estate, columns, &raw const pg_sys::TTSOpsMinimalTuple),
                wins: [0; 2],
                dropped: Work::default(),
            };
            (*node.cast::<SwitchState>()).switch = keep_in((*estate).es_query_cxt, switch);
        })
    }
}

unsafe extern "C-unwind" fn exec(node: *mut CustomScanState) -> *mut TupleTableSlot {
    unsafe extern "C-unwind" fn fetch(node: *mut pg_sys::ScanState) -> *mut TupleTableSlot {
        // SAFETY: the executor has called this for our node.
        unsafe { entry(|| Switch::of(node.cast()).next(node.cast()).map_or(null_mut(), |row| show(node.cast(), row))) }
    }
    // SAFETY: the executor has called this for our node. `ExecScan` is of no use, for it refuses a node that scans no
    // table while a locked row is rechecked.
    unsafe {
        let (row, projection) = (fetch(node.cast()), (*node).ss.ps.ps_ProjInfo);
        if row.is_null() || projection.is_null() {
            return row;
        }
        entry(|| {
            let context = (*projection).pi_exprContext;
            pg_sys::MemoryContextReset((*context).ecxt_per_tuple_memory);
            (*context).ecxt_scantuple = row;
            pg_sys::ExecProject(projection)
        })
    }
}

unsafe extern "C-unwind" fn rescan(node: *mut CustomScanState) {
    // SAFETY: the executor has called this for our node. A plan with changed parameters rescans itself when it is run.
    unsafe {
        entry(|| {
            let (switch, changed) = (Switch::of(node), (*node).ss.ps.chgParam);
            pg_sys::ExecClearTuple(switch.held_slot);
            pg_sys::tuplestore_clear(switch.held);
            // With the same parameters the same plan must run, so that rows which tie come out as they did before.
            switch.phase = match switch.phase {
                _ if !changed.is_null() => Phase::Undecided,
                Phase::First { .. } => Phase::First { has_ended: false },
                phase => phase,
            };
            for plan in switch.plans {
                if !changed.is_null() {
                    pg_sys::UpdateChangedParamSet(plan, changed);
                }
                if (*plan).chgParam.is_null() {
                    verbatim(|| ExecReScan(plan));
                }
            }
        })
    }
}

unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: the executor has called this for our node.
    unsafe {
        entry(|| {
            let switch = Switch::of(node);
            pg_sys::ExecClearTuple(switch.held_slot);
            pg_sys::tuplestore_end(switch.held);
            for plan in switch.plans {
                verbatim(|| ExecEndNode(plan));
            }
        })
    }
}

unsafe extern "C-unwind" fn explain(node: *mut CustomScanState, _: *mut pg_sys::List, out: *mut pg_sys::ExplainState) {
    // SAFETY: EXPLAIN has called this for our node.
    unsafe {
        entry(|| {
            let Switch { wins, dropped, ref terms, .. } = *Switch::of(node);
            let count = |label: &CStr, value| pg_sys::ExplainPropertyInteger(label.as_ptr(), null_mut(), value, out);
            if let Rule::Filter { most_tids } = terms.rule
                && (*out).costs
            {
                count(c"Most TIDs", most_tids);
            }
            let used = match wins {
                [0, 0] => return,
                [_, 0] => c"first",
                [0, _] => c"second",
                _ => c"both",
            };
            pg_sys::ExplainPropertyText(c"Plan Used".as_ptr(), used.as_ptr(), out);
            let has_tried = !matches!(terms.rule, Rule::Filter { .. });
            if has_tried && (wins[1] > 0 || (*out).format != pg_sys::ExplainFormat::EXPLAIN_FORMAT_TEXT) {
                count(c"Switches", wins[1]);
                count(c"Dropped Rows", dropped.rows);
                count(c"Dropped Pages", dropped.pages);
            }
        })
    }
}
