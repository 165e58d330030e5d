//! The summaries that this connection has looked at, by leaf table.
//!
//! Writing to the extension's tables invalidates nothing by itself, so every change is announced
//! with a relcache invalidation on the user's table, which also replans cached statements and
//! reaches standbys.

pub mod entry;
mod loaded;
pub mod shared;

use crate::catalog::Catalog;
use crate::pg::errors::warn_once;
use crate::pg::table::Table;
use crate::pg::transaction::{attempt_at_once, can_attempt};
use crate::pg::{self, backend_local};
use entry::{Entry, Problem, Subject};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Oid};
use std::collections::HashMap;
use std::ffi::{c_int, c_void};
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The most that a connection keeps of summaries that are not in shared memory, beside the newest.
const PRIVATE_BYTES: usize = 32 << 20;

pub type Entries = Rc<[Entry]>;

#[derive(Default)]
struct Cache {
    /// `None` while a table's summaries are being read.
    leaves: HashMap<Oid, Option<Entries>>,
    private_bytes: usize,
    /// The table `summary`, whose own invalidation clears everything.
    catalog: Oid,
}

/// It is not in the cache, which may be borrowed when a FATAL error aborts the transaction.
static ROLLBACKS: AtomicU64 = AtomicU64::new(0);

backend_local! {
    static CACHE: Cache;
}

fn private_bytes(entries: &Option<Entries>) -> usize {
    entries
        .iter()
        .flat_map(|entries| entries.iter())
        .filter_map(|entry| entry.usable.as_ref().ok())
        .map(|usable| usable.loaded.private_bytes())
        .sum()
}

impl Cache {
    fn forget(&mut self, unwanted: impl Fn(&Option<Entries>) -> bool) {
        self.leaves.retain(|_, entries| !unwanted(entries));
        self.private_bytes = self.leaves.values().map(private_bytes).sum();
    }
}

/// How many transactions and subtransactions this connection has rolled back.
fn rollbacks() -> u64 {
    ROLLBACKS.load(Relaxed)
}

/// Registers for invalidations.
pub fn watch() {
    #[pg_guard]
    unsafe extern "C-unwind" fn relation_changed(_argument: Datum, relation: Oid) {
        CACHE.with(|cache| {
            let mut cache = cache.borrow_mut();
            if relation == Oid::INVALID || relation == cache.catalog {
                cache.forget(|_| true);
            } else if let Some(entries) = cache.leaves.remove(&relation) {
                cache.private_bytes -= private_bytes(&entries);
            }
        });
    }
    #[pg_guard]
    unsafe extern "C-unwind" fn function_changed(_argument: Datum, _cache: c_int, _hash: u32) {
        let may_call =
            |entry: &Entry| !entry.usable.as_ref().is_ok_and(|usable| matches!(usable.subject, Subject::Column(_)));
        CACHE.with(|cache| {
            cache.borrow_mut().forget(|entries| entries.as_ref().is_none_or(|entries| entries.iter().any(may_call)))
        });
    }
    unsafe extern "C-unwind" fn transaction_ended(event: pg_sys::XactEvent::Type, _: *mut c_void) {
        ROLLBACKS.fetch_add(u64::from(event == pg_sys::XactEvent::XACT_EVENT_ABORT), Relaxed);
    }
    unsafe extern "C-unwind" fn subtransaction_ended(
        event: pg_sys::SubXactEvent::Type,
        _: u32,
        _: u32,
        _: *mut c_void,
    ) {
        ROLLBACKS.fetch_add(u64::from(event == pg_sys::SubXactEvent::SUBXACT_EVENT_ABORT_SUB), Relaxed);
    }
    // SAFETY: the library is never unloaded. No callback runs while the cache is borrowed, for
    // nothing that is done then takes a heavyweight lock or ends a transaction.
    unsafe {
        pg_sys::CacheRegisterRelcacheCallback(Some(relation_changed), Datum::null());
        pg_sys::CacheRegisterSyscacheCallback(
            pg_sys::SysCacheIdentifier::PROCOID as _,
            Some(function_changed),
            Datum::null(),
        );
        pg_sys::RegisterXactCallback(Some(transaction_ended), std::ptr::null_mut());
        pg_sys::RegisterSubXactCallback(Some(subtransaction_ended), std::ptr::null_mut());
    }
}

/// `None` if a table is locked.
fn load(leaf: Oid) -> Option<Vec<Entry>> {
    let mut entries = Vec::new();
    let Some(catalog) = Catalog::find() else { return Some(entries) };
    if CACHE.with(|cache| std::mem::replace(&mut cache.borrow_mut().catalog, catalog.summary)) != catalog.summary {
        crate::worker::announce_database();
    }
    let table = Table::briefly(leaf)?;
    catalog.summaries(&table, |stored| entries.push(Entry::load(&table, stored)))?;
    Some(entries)
}

/// The summaries of a leaf table; or `None` if they cannot be read without waiting. It raises no
/// error of its own.
pub fn entries(leaf: Oid) -> Option<Entries> {
    if let Some(known) = CACHE.with(|cache| cache.borrow().leaves.get(&leaf).cloned().flatten()) {
        return Some(known);
    }
    if !can_attempt() || !crate::settings::are_defined() {
        return None;
    }
    CACHE.with(|cache| cache.borrow_mut().leaves.insert(leaf, None));
    // SAFETY: an entry keeps nothing that is in the temporary context.
    let loaded = unsafe { pg::in_scratch_memory(|| attempt_at_once(|| load(leaf))) };
    let entries: Entries = loaded
        .unwrap_or_else(|failure| {
            if failure.is_transient() {
                return None;
            }
            warn_once(
                &format!("pg_like_stats is not in use: {}", failure.message),
                "The planner uses its stock estimates. Query the view like_stats for what to do.",
            );
            Some(Vec::new())
        })?
        .into();
    if entries.iter().any(|entry| matches!(entry.usable, Err(Problem::Busy))) {
        return Some(entries);
    }
    CACHE.with(|cache| {
        let (mut cache, entries) = (cache.borrow_mut(), Some(Rc::clone(&entries)));
        // An invalidation in the meantime has removed the place, and these may be out of date.
        if cache.leaves.get(&leaf).is_some_and(Option::is_none) {
            if cache.private_bytes > PRIVATE_BYTES {
                cache.forget(|entries| private_bytes(entries) > 0);
            }
            cache.private_bytes += private_bytes(&entries);
            cache.leaves.insert(leaf, entries);
        }
    });
    Some(entries)
}

/// [`entries`], read anew from the catalog.
pub fn fresh_entries(leaf: Oid) -> Option<Entries> {
    CACHE.with(|cache| {
        let mut cache = cache.borrow_mut();
        cache.private_bytes -= private_bytes(&cache.leaves.remove(&leaf).flatten());
    });
    entries(leaf)
}
