//! Tells a cache when what it holds may have gone out of date.

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Oid};
use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// They may be called whenever a heavyweight lock is taken or a transaction ends.
pub struct Watchers {
    /// A table has changed; or with `None`, any may have.
    pub table_changed: fn(Option<Oid>),
    pub function_changed: fn(),
}

static WATCHERS: OnceLock<Watchers> = OnceLock::new();
static ROLLBACKS: AtomicU64 = AtomicU64::new(0);

/// How many transactions this connection has rolled back, and subtransactions that had written something.
pub fn rollbacks() -> u64 {
    ROLLBACKS.load(Relaxed)
}

/// Has each of this connection's cached statements planned anew at its next run. It neither fails nor panics.
pub fn forget_cached_plans() {
    unsafe extern "C-unwind" {
        fn ResetPlanCache();
    }
    // SAFETY: it only marks them, as it does for an invalidation, which may come at any time.
    unsafe { ResetPlanCache() }
}

#[pg_guard]
unsafe extern "C-unwind" fn table_changed(_argument: Datum, table: Oid) {
    let table = (table != Oid::INVALID).then_some(table);
    super::settings::roles::note_invalidation(table);
    WATCHERS.get().inspect(|watchers| (watchers.table_changed)(table));
}

#[pg_guard]
unsafe extern "C-unwind" fn function_changed(_argument: Datum, _cache: c_int, _hash: u32) {
    WATCHERS.get().inspect(|watchers| (watchers.function_changed)());
}

unsafe extern "C-unwind" fn transaction_ended(event: pg_sys::XactEvent::Type, _: *mut c_void) {
    ROLLBACKS.fetch_add(u64::from(event == pg_sys::XactEvent::XACT_EVENT_ABORT), Relaxed);
}

unsafe extern "C-unwind" fn subtransaction_ended(event: pg_sys::SubXactEvent::Type, _: u32, _: u32, _: *mut c_void) {
    unsafe extern "C-unwind" {
        fn GetCurrentTransactionIdIfAny() -> u32;
    }
    // SAFETY: it reads the state of the subtransaction that is ending, and cannot fail.
    if event == pg_sys::SubXactEvent::SUBXACT_EVENT_ABORT_SUB && unsafe { GetCurrentTransactionIdIfAny() } != 0 {
        ROLLBACKS.fetch_add(1, Relaxed);
    }
}

/// Only the first call counts.
pub fn watch(watchers: Watchers) {
    if WATCHERS.set(watchers).is_ok() {
        let functions = pg_sys::SysCacheIdentifier::PROCOID as _;
        // SAFETY: the library is never unloaded.
        unsafe {
            pg_sys::CacheRegisterRelcacheCallback(Some(table_changed), Datum::null());
            pg_sys::CacheRegisterSyscacheCallback(functions, Some(function_changed), Datum::null());
            pg_sys::RegisterXactCallback(Some(transaction_ended), std::ptr::null_mut());
            pg_sys::RegisterSubXactCallback(Some(subtransaction_ended), std::ptr::null_mut());
        }
    }
}
