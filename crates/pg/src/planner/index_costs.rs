//! Has the planner call us as it prices a search of an index, which is before it compares that with any other.
//!
//! Each index of a query's table names the function that prices it. Where that is one of the server's own, we put one
//! of ours in its place, for this planning alone. Ours calls the server's from a frame with nothing to drop. An index
//! of another extension's kind, or one whose function another extension has replaced, is left as it is.

use super::{IndexPath, PlannerInfo, RelOptInfo, hooks, pointers};
use crate::guard::optional_entry;
use pgrx::pg_sys::{self};
use std::mem::transmute;

/// What the server has made of one search.
#[derive(Clone, Copy)]
pub struct IndexCosts {
    pub total: f64,
    /// The share of the table's rows that it gives.
    pub selectivity: f64,
}

type CostOutput = *mut f64;
type AmCostEstimate = unsafe extern "C-unwind" fn(
    *mut pg_sys::PlannerInfo,
    *mut pg_sys::IndexPath,
    f64,
    CostOutput,
    CostOutput,
    CostOutput,
    CostOutput,
    CostOutput,
);

/// # Safety
/// The arguments are those that the planner has passed to one of our functions below, which holds nothing.
unsafe fn estimate(
    stock: AmCostEstimate,
    root: *mut pg_sys::PlannerInfo,
    path: *mut pg_sys::IndexPath,
    loops: f64,
    outputs: [CostOutput; 5],
) {
    let [startup, total, selectivity, correlation, pages] = outputs;
    // SAFETY: as the caller promises. The stock function fills in the outputs.
    unsafe {
        let search = || Some((hooks::stages()?, IndexPath::new(PlannerInfo::new(root)?, path)));
        optional_entry(|| search().map(|(stages, search)| (stages.index_to_be_priced)(search)));
        stock(root, path, loops, startup, total, selectivity, correlation, pages);
        let costs = IndexCosts { total: *total, selectivity: *selectivity };
        let ours = optional_entry(|| search().and_then(|(stages, search)| (stages.index_priced)(search, costs)));
        if let Some(ours) = ours.filter(|ours| ours.total.is_finite() && (0.0..=1.0).contains(&ours.selectivity)) {
            (*total, *selectivity) = (ours.total.max(*startup), ours.selectivity);
        }
    }
}

macro_rules! estimators {
    ($($stock:ident),*) => {
        [$({
            unsafe extern "C-unwind" {
                fn $stock(_: *mut pg_sys::PlannerInfo, _: *mut pg_sys::IndexPath, _: f64, _: CostOutput, _: CostOutput, _: CostOutput, _: CostOutput, _: CostOutput);
            }
            unsafe extern "C-unwind" fn ours(
                root: *mut pg_sys::PlannerInfo,
                path: *mut pg_sys::IndexPath,
                loops: f64,
                startup: CostOutput,
                total: CostOutput,
                selectivity: CostOutput,
                correlation: CostOutput,
                pages: CostOutput,
            ) {
                // SAFETY: only the planner calls it, in place of the stock function.
                unsafe { estimate($stock, root, path, loops, [startup, total, selectivity, correlation, pages]) }
            }
            ($stock as AmCostEstimate, ours as AmCostEstimate)
        }),*]
    };
}

impl RelOptInfo<'_> {
    /// From now on, the stages that concern an index are called for this table's.
    pub fn watch_indexes(self) {
        let pairs = estimators!(btcostestimate, spgcostestimate, gincostestimate, gistcostestimate);
        // SAFETY: the list holds this planning's own descriptions of indexes. The field holds such a function, though
        // older releases do not declare its type.
        unsafe {
            for index in pointers::<pg_sys::IndexOptInfo>(self.info().indexlist) {
                let present: Option<AmCostEstimate> = transmute((*index).amcostestimate);
                let is_present = |stock| present.is_some_and(|present| std::ptr::fn_addr_eq(present, stock));
                if let Some(&(_, ours)) = pairs.iter().find(|pair| is_present(pair.0)) {
                    (&raw mut (*index).amcostestimate).cast::<Option<AmCostEstimate>>().write(Some(ours));
                }
            }
        }
    }
}
