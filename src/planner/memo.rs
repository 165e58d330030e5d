//! What has been worked out for each table of each query that is being planned.

use super::cost::Charge;
use super::joint::Assigned;
use crate::cache::Entries;
use crate::drift::Drift;
use crate::pg::backend_local;
use estimators::Effort;
use pgrx::pg_sys;
use std::collections::HashMap;
use std::ffi::c_void;

/// All the effort for one table in one query, about a millisecond and a half. After it, stock answers.
const TABLE_EFFORT: Effort = Effort::new(1_500_000);

type Root = *mut pg_sys::PlannerInfo;

pub struct Memo {
    /// Held so that one planning sees one version of the summaries.
    pub entries: Entries,
    /// For each entry that was wanted: its drift, or why it may not be used.
    pub verdicts: Vec<Option<Result<Drift, String>>>,
    /// How many of the table's restrictions have been analyzed.
    pub analyzed: usize,
    pub assigned: Assigned,
    pub charges: Vec<Charge>,
    pub effort: Effort,
}

impl Memo {
    pub fn new(entries: Entries) -> Self {
        Self {
            verdicts: vec![None; entries.len()],
            entries,
            analyzed: 0,
            assigned: Assigned::new(),
            charges: Vec::new(),
            effort: TABLE_EFFORT,
        }
    }
}

backend_local! {
    static MEMOS: HashMap<Root, HashMap<i32, Memo>>;
}

/// Takes a memo out while it is worked on: that may plan other queries.
pub fn take(root: Root, varno: i32) -> Option<Memo> {
    MEMOS.with(|memos| memos.borrow_mut().get_mut(&root)?.remove(&varno))
}

/// Keeps `memo` for as long as the planner's memory lasts.
///
/// # Safety
/// `root` is being planned.
pub unsafe fn keep(root: Root, varno: i32, memo: Memo) {
    unsafe extern "C-unwind" fn forget(root: *mut c_void) {
        drop(MEMOS.with(|memos| memos.borrow_mut().remove(&root.cast())));
    }
    if !MEMOS.with(|memos| memos.borrow().contains_key(&root)) {
        // SAFETY: the callback is allocated in the context that runs it.
        unsafe {
            let context = (*root).planner_cxt;
            let callback = pg_sys::MemoryContextAllocZero(context, size_of::<pg_sys::MemoryContextCallback>())
                .cast::<pg_sys::MemoryContextCallback>();
            (*callback).func = Some(forget);
            (*callback).arg = root.cast();
            pg_sys::MemoryContextRegisterResetCallback(context, callback);
        }
    }
    if !memo.charges.is_empty() {
        super::cost::install_hook();
    }
    MEMOS.with(|memos| memos.borrow_mut().entry(root).or_default().insert(varno, memo));
}

pub fn take_charges(root: Root, varno: i32) -> Vec<Charge> {
    MEMOS
        .with(|memos| Some(std::mem::take(&mut memos.borrow_mut().get_mut(&root)?.get_mut(&varno)?.charges)))
        .unwrap_or_default()
}

/// Whether any table that is being planned still has charges on it.
pub fn has_charges() -> bool {
    let is_charged = |memo: &Memo| !memo.charges.is_empty();
    MEMOS.with(|memos| memos.borrow().values().any(|tables| tables.values().any(is_charged)))
}
