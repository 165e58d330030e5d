//! Finds out which tables the queries inside a function read.

use super::backend_local;
use pgrx::pg_sys::{self, Oid};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The list is stored, so further tables go unnoted.
const MAX_TABLES: usize = 16;

/// Spares every other query a look at the list.
static IS_WATCHING: AtomicBool = AtomicBool::new(false);

#[derive(Default)]
pub struct Reads {
    /// The tables and views that the queries named.
    pub tables: Vec<Oid>,
    /// Whether there were more of them.
    pub has_more: bool,
    /// Whether any was read as another role, as in a SECURITY DEFINER function.
    pub has_other_role: bool,
    role: Oid,
}

backend_local! {
    static READS: Reads;
}

/// Also returns what the queries that `work` has run have read.
pub fn during<T>(work: impl FnOnce() -> T) -> (T, Reads) {
    /// Puts the outer watch back, after an error too.
    struct Outer(bool, Reads);
    impl Drop for Outer {
        fn drop(&mut self) {
            IS_WATCHING.store(self.0, Relaxed);
            READS.with(|reads| reads.replace(std::mem::take(&mut self.1)));
        }
    }
    let own = Reads { tables: Vec::with_capacity(MAX_TABLES), role: super::current_user(), ..Reads::default() };
    let _outer = Outer(IS_WATCHING.swap(true, Relaxed), READS.with(|reads| reads.replace(own)));
    (work(), READS.with(|reads| reads.take()))
}

/// It neither fails nor panics.
///
/// # Safety
/// `statement` is a finished plan.
pub(super) unsafe fn note(statement: *mut pg_sys::PlannedStmt) {
    if IS_WATCHING.load(Relaxed) {
        let role = super::current_user();
        // SAFETY: as the caller promises; that list holds OIDs.
        for table in unsafe { super::node::cells((*statement).relationOids).iter().map(|cell| cell.oid_value) } {
            READS.with(|reads| {
                let mut reads = reads.borrow_mut();
                reads.has_other_role |= role != reads.role;
                if reads.tables.contains(&table) {
                    return;
                }
                if reads.tables.len() < MAX_TABLES {
                    reads.tables.push(table);
                } else {
                    reads.has_more = true;
                }
            });
        }
    }
}
