//! Counts the work of a plan while it runs, and stops it when the budget is spent.
//!
//! Work is the rows that nodes test and hand on, and the pages that they visit. No clock is read, so a query takes the
//! same course each time. To see the rows, each node's function and conditions are replaced by ours, which call them.
//!
//! The executor has no way to stop a plan, so we make it end. From the stop on, each node tells its parent that it has
//! no more rows. A node that is at work then may draw a false conclusion from that, as an outer join does when a row
//! seems to have no partner. So that no expression sees such a row, conditions pass untested and projections compute
//! nothing, and the row is dropped as it leaves the node. What the nodes have cached is then marked as out of date.

use super::{Terms, is_empty};
use crate::executor::expressions::children;
use crate::guard::entry;
use crate::node::cells;
use estimators::cost::switch::WalkBudget;
use pgrx::pg_sys::{self, Datum, ExprContext, ExprState, NodeTag, Oid, PlanState, TupleTableSlot};
use std::cell::Cell;
use std::ptr::{null, null_mut};

thread_local! {
    /// The meter of the innermost plan that is being tried. A node has no room for a pointer to its own.
    static CURRENT: Cell<*const Meter<'static>> = const { Cell::new(null()) };
}

#[derive(Clone, Copy, Default)]
pub struct Work {
    /// Those that the plan's scans have read.
    pub rows: i64,
    pub pages: i64,
}

impl Work {
    pub fn plus(self, other: Self) -> Self {
        Self { rows: self.rows + other.rows, pages: self.pages + other.pages }
    }
}

/// A node of the plan, with what it had before.
#[derive(Clone, Copy)]
struct Watched {
    node: *mut PlanState,
    function: pg_sys::ExecProcNodeMtd,
    /// Whether it is a scan with no condition, all of whose rows come out.
    is_bare_scan: bool,
}

/// Stands in for a condition.
#[repr(C)]
struct Gate {
    state: ExprState,
    place: *mut *mut ExprState,
    condition: *mut ExprState,
    price: f64,
    is_of_scan: bool,
}

struct Meter<'a> {
    /// By `plan_node_id`, less that of the top node. The ids below a node follow its own, and pruning leaves gaps.
    nodes: Vec<Option<Watched>>,
    top: *mut PlanState,
    budget: Cell<WalkBudget>,
    /// Gives the true budget, once a first one is spent.
    later: Cell<Option<&'a dyn Fn() -> WalkBudget>>,
    page_price: f64,
    row_price: f64,
    /// The visits to pages that are not the plan's.
    other_pages: Cell<i64>,
    /// The price of the rows so far, and how many of them scans have read.
    spent: Cell<f64>,
    rows: Cell<i64>,
    /// What the plan may spend by the rows that it has found.
    allowed: Cell<f64>,
    held_rows: f64,
    /// The share of the wanted rows that it has found.
    found: Cell<f64>,
    is_stopped: Cell<bool>,
    muted: Cell<Vec<(*mut ExprState, pg_sys::ExprStateEvalFunc)>>,
}

/// All the visits to pages that this process has made.
fn pages_so_far() -> i64 {
    // SAFETY: it reads counters.
    let usage = unsafe { pg_sys::pgBufferUsage };
    usage.shared_blks_hit + usage.shared_blks_read + usage.local_blks_hit + usage.local_blks_read
}

/// # Safety
/// `node` has been started.
unsafe fn id_of(node: *mut PlanState) -> usize {
    // SAFETY: as the caller promises.
    unsafe { (*(*node).plan).plan_node_id as usize }
}

/// The table that a node scans, if it does.
///
/// # Safety
/// `node` has been started.
unsafe fn scanned_table(node: *mut PlanState) -> Option<Oid> {
    use NodeTag::{T_BitmapHeapScanState, T_IndexOnlyScanState, T_IndexScanState, T_SeqScanState};
    // SAFETY: the tag says which structure it is.
    unsafe {
        match (*node).type_ {
            T_SeqScanState | T_IndexScanState | T_IndexOnlyScanState | T_BitmapHeapScanState => {
                Some((*(*node.cast::<pg_sys::ScanState>()).ss_currentRelation).rd_id)
            }
            _ => None,
        }
    }
}

impl Meter<'_> {
    fn pages(&self) -> i64 {
        pages_so_far() - self.other_pages.get()
    }

    fn price_so_far(&self) -> f64 {
        self.spent.get() + self.page_price * self.pages() as f64
    }

    fn is_spent(&self) -> bool {
        self.price_so_far() > self.allowed.get()
    }

    /// Adds the price of some work. Returns whether the plan may go on.
    ///
    /// # Safety
    /// As for [`entry`].
    unsafe fn spend(&self, price: f64, is_scanned_row: bool) -> bool {
        if self.is_stopped.get() {
            return false;
        }
        self.spent.set(self.spent.get() + price);
        self.rows.set(self.rows.get() + i64::from(is_scanned_row));
        if self.is_spent() {
            // SAFETY: as the caller promises.
            unsafe { entry(|| self.run_out()) };
        }
        !self.is_stopped.get()
    }

    #[cold]
    fn run_out(&self) {
        if let Some(budget) = self.later.take() {
            let pages = self.pages();
            self.budget.set(budget());
            self.other_pages.set(pages_so_far() - pages);
            self.allowed.set(self.budget.get().after(self.found.get()));
        }
        if self.is_spent() {
            self.stop();
        }
    }

    fn stop(&self) {
        unsafe extern "C-unwind" fn nothing(_: *mut ExprState, _: *mut ExprContext, _: *mut bool) -> Datum {
            Datum::null()
        }
        self.is_stopped.set(true);
        // SAFETY: the nodes have been started. None is in the middle of a projection, since no subplan is watched.
        let muted = self.nodes.iter().flatten().filter_map(|watched| unsafe {
            let state = &raw mut (*watched.node).ps_ProjInfo.as_mut()?.pi_state;
            Some((state, (*state).evalfunc.replace(nothing)))
        });
        self.muted.set(muted.collect());
    }

    /// Notes a row that `node` has given. One that is wanted raises the budget.
    ///
    /// # Safety
    /// `node` is one of the plan's.
    unsafe fn note_row(&self, node: *mut PlanState) {
        // SAFETY: as the caller promises; and the tag says which structure it is.
        let wanted = unsafe {
            if (*self.top).type_ == NodeTag::T_LimitState && node == (*self.top).lefttree {
                let limit = &*self.top.cast::<pg_sys::LimitState>();
                if limit.noCount { f64::INFINITY } else { limit.offset as f64 + limit.count as f64 }
            } else if node == self.top && self.held_rows.is_finite() {
                self.held_rows
            } else {
                return;
            }
        };
        self.found.set(self.found.get() + 1.0 / wanted);
        self.allowed.set(self.budget.get().after(self.found.get()));
    }
}

/// Runs in place of each node's function. An error jumps over it.
unsafe extern "C-unwind" fn watched_next(node: *mut PlanState) -> *mut TupleTableSlot {
    // SAFETY: it stands on a node only while that one's meter is attached, and any inner meter is detached by the time
    // that control comes back to this plan.
    unsafe {
        let meter = &*CURRENT.get();
        let Some(&Some(watched)) = meter.nodes.get(id_of(node).wrapping_sub(id_of(meter.top))) else {
            entry(|| panic!("a node is watched by the current meter"))
        };
        if !meter.spend(meter.row_price, watched.is_bare_scan) {
            return null_mut();
        }
        let pages = meter.pages();
        let row = watched.function.map_or(null_mut(), |function| function(node));
        // The rows of a WITH query are kept for both plans, so that work is never lost.
        if (*node).type_ == NodeTag::T_CteScanState {
            meter.other_pages.set(pages_so_far() - pages);
        }
        if meter.is_stopped.get() {
            return null_mut();
        }
        if !is_empty(row) {
            meter.note_row(node);
        }
        row
    }
}

/// Runs in place of each condition. An error jumps over it.
unsafe extern "C-unwind" fn watched_test(
    state: *mut ExprState,
    context: *mut ExprContext,
    is_null: *mut bool,
) -> Datum {
    // SAFETY: as above; and it is the function of gates alone.
    unsafe {
        let gate = &*state.cast::<Gate>();
        match (*gate.condition).evalfunc {
            Some(test) if (*CURRENT.get()).spend(gate.price, gate.is_of_scan) => test(gate.condition, context, is_null),
            _ => {
                *is_null = false;
                true.into()
            }
        }
    }
}

/// A meter on a plan. Dropping it puts all back, after an error too.
pub struct Attached<'a> {
    meter: Box<Meter<'a>>,
    gates: Vec<Gate>,
    outer: *const Meter<'static>,
}

/// A gate for each of a node's conditions.
///
/// # Safety
/// `node` has been started.
unsafe fn gates_of(node: *mut PlanState, terms: &Terms) -> impl Iterator<Item = Gate> {
    use NodeTag::{T_HashJoinState, T_MergeJoinState, T_NestLoopState};
    // SAFETY: as the caller promises; and the tag says which structure it is.
    unsafe {
        let is_join = matches!((*node).type_, T_NestLoopState | T_MergeJoinState | T_HashJoinState);
        let of_join = is_join.then(|| &raw mut (*node.cast::<pg_sys::JoinState>()).joinqual);
        let places = std::iter::once(&raw mut (*node).qual).chain(of_join).filter(|&place| !(*place).is_null());
        let table = scanned_table(node);
        places.map(move |place| Gate {
            state: ExprState { evalfunc: Some(watched_test), ..**place },
            place,
            condition: *place,
            price: terms.prices.of_test(table.unwrap_or(Oid::INVALID)),
            is_of_scan: table.is_some(),
        })
    }
}

/// Makes `function` a node's own. It is `ExecSetExecProcNode`, which cannot fail.
///
/// # Safety
/// `node` has been started.
unsafe fn set_function(node: *mut PlanState, function: pg_sys::ExecProcNodeMtd) {
    unsafe extern "C-unwind" {
        fn ExecSetExecProcNode(node: *mut PlanState, function: pg_sys::ExecProcNodeMtd);
    }
    // SAFETY: as the caller promises.
    unsafe { ExecSetExecProcNode(node, function) }
}

impl<'a> Attached<'a> {
    /// Once the `budget` is spent, any `later` gives another in its place.
    ///
    /// # Safety
    /// `top` has been started, outlasts the result, and has only nodes that the planner allows in a first plan.
    pub unsafe fn to(
        top: *mut PlanState,
        terms: &Terms,
        budget: WalkBudget,
        later: Option<&'a dyn Fn() -> WalkBudget>,
    ) -> Self {
        let (mut nodes, mut gates, mut pending) = (Vec::new(), Vec::new(), vec![top]);
        // SAFETY: as the caller promises. The gates do not move once all have been made.
        unsafe {
            while let Some(node) = pending.pop() {
                children(node, &mut pending);
                gates.extend(gates_of(node, terms));
                let place = id_of(node) - id_of(top);
                nodes.resize(nodes.len().max(place + 1), None);
                let is_bare_scan = (*node).qual.is_null() && scanned_table(node).is_some();
                nodes[place] = Some(Watched { node, function: (*node).ExecProcNodeReal, is_bare_scan });
            }
            let meter = Box::new(Meter {
                nodes,
                top,
                budget: Cell::new(budget),
                later: Cell::new(later),
                page_price: terms.prices.page,
                row_price: terms.prices.row,
                other_pages: Cell::new(pages_so_far()),
                spent: Cell::new(0.0),
                rows: Cell::new(0),
                allowed: Cell::new(budget.least),
                held_rows: terms.held_rows,
                found: Cell::new(0.0),
                is_stopped: Cell::new(false),
                muted: Cell::default(),
            });
            for watched in meter.nodes.iter().flatten() {
                set_function(watched.node, Some(watched_next));
            }
            for gate in &mut gates {
                *gate.place = &raw mut gate.state;
            }
            Self { outer: CURRENT.replace(std::ptr::from_ref(&*meter).cast()), meter, gates }
        }
    }

    /// For a plan that never runs again: the price of its work, unless it has been stopped.
    pub fn price_if_ended(self) -> Option<f64> {
        (!self.meter.is_stopped.get()).then(|| self.meter.price_so_far())
    }

    /// The work that the plan has done, if it has been stopped.
    pub fn finish(self) -> Option<Work> {
        let meter = &self.meter;
        if !meter.is_stopped.get() {
            return None;
        }
        // SAFETY: the nodes have been started. A node throws away what it has cached if any parameter has changed
        // below it, so we name one that the statement does not have.
        unsafe {
            let parameter = cells((*(*(*meter.top).state).es_plannedstmt).paramExecTypes).len() as i32;
            for watched in meter.nodes.iter().flatten() {
                (*watched.node).chgParam = pg_sys::bms_add_member((*watched.node).chgParam, parameter);
            }
        }
        Some(Work { rows: meter.rows.get(), pages: meter.pages() })
    }
}

impl Drop for Attached<'_> {
    fn drop(&mut self) {
        CURRENT.set(self.outer);
        // SAFETY: the plan outlasts its meter.
        unsafe {
            for watched in self.meter.nodes.iter().flatten() {
                set_function(watched.node, watched.function);
            }
            for gate in &self.gates {
                *gate.place = gate.condition;
            }
            for (state, function) in self.meter.muted.take() {
                (*state).evalfunc = function;
            }
        }
    }
}
