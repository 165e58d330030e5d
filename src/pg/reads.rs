//! Finds out which tables the queries inside a function read.

use super::backend_local;
use pgrx::pg_sys::{self, Oid};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The list is stored, so further tables go unnoted.
const MAX_TABLES: usize = 16;

/// Spares every other query a look at the list.
static IS_WATCHING: AtomicBool = AtomicBool::new(false);

backend_local! {
    static TABLES: Vec<Oid>;
}

/// Also returns the tables and views named by the queries that `work` has run.
pub fn during<T>(work: impl FnOnce() -> T) -> (T, Vec<Oid>) {
    /// Puts the outer watch back, after an error too.
    struct Outer(bool, Vec<Oid>);
    impl Drop for Outer {
        fn drop(&mut self) {
            IS_WATCHING.store(self.0, Relaxed);
            TABLES.with(|tables| tables.replace(std::mem::take(&mut self.1)));
        }
    }
    let _outer =
        Outer(IS_WATCHING.swap(true, Relaxed), TABLES.with(|tables| tables.replace(Vec::with_capacity(MAX_TABLES))));
    (work(), TABLES.with(|tables| tables.take()))
}

/// It neither fails nor panics.
///
/// # Safety
/// `statement` is a finished plan.
pub(super) unsafe fn note(statement: *mut pg_sys::PlannedStmt) {
    if IS_WATCHING.load(Relaxed) {
        // SAFETY: as the caller promises; that list holds OIDs.
        for table in unsafe { super::node::cells((*statement).relationOids).iter().map(|cell| cell.oid_value) } {
            TABLES.with(|tables| {
                let mut tables = tables.borrow_mut();
                if tables.len() < MAX_TABLES && !tables.contains(&table) {
                    tables.push(table);
                }
            });
        }
    }
}
