//! The background refresh, which runs when the library is in `shared_preload_libraries`.
//!
//! A launcher starts one short-lived worker at a time, for each database in turn. It looks into
//! every database once, and after that only into those known to have the extension.

use crate::api::status;
use crate::build::{self, Scope};
use crate::cache::shared;
use crate::catalog::Catalog;
use crate::catalog::definitions::Definition;
use crate::pg::errors::*;
use crate::pg::table::{Class, READ_LOCK};
use crate::pg::transaction::own_transaction;
use crate::pg::{self, backend_local, locks};
use crate::settings;
use estimators::change::Change;
use pgrx::bgworkers::{BackgroundWorkerBuilder, BgWorkerStartTime};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Oid};
use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// Autovacuum's lock.
const LOCK: i32 = pg_sys::ShareUpdateExclusiveLock as i32;
const GIVE_WAY_INTERVAL: Duration = Duration::from_millis(50);
/// Rounds for which a summary is left alone after its refresh has failed.
const ROUNDS_AFTER_FAILURE: f64 = 30.0;

static PRELOADED: AtomicBool = AtomicBool::new(false);
static IS_WORKER: AtomicBool = AtomicBool::new(false);

backend_local! {
    /// When the worker last looked for waiters.
    static LAST_LOOK: Option<Instant>;
}

fn builder(name: &str, function: &str) -> BackgroundWorkerBuilder {
    let builder = BackgroundWorkerBuilder::new(name).set_library("pg_like_stats").set_function(function);
    builder.enable_spi_access().set_start_time(BgWorkerStartTime::RecoveryFinished)
}

pub fn register() {
    // SAFETY: they read the process's state.
    if unsafe { pg_sys::process_shared_preload_libraries_in_progress && !pg_sys::IsBinaryUpgrade } {
        PRELOADED.store(true, Relaxed);
        builder("pg_like_stats launcher", "like_stats_launcher").set_restart_time(Some(Duration::from_secs(10))).load();
    }
}

/// Tells the launcher that this database has the extension.
pub fn announce_database() {
    if PRELOADED.load(Relaxed) {
        shared::set_has_extension(pg::database(), true);
    }
}

/// In the worker, raises an error if somebody is waiting for it.
pub fn give_way() {
    if !IS_WORKER.load(Relaxed) {
        return;
    }
    let is_time = LAST_LOOK.with(|last| {
        let mut last = last.borrow_mut();
        last.is_none_or(|last| last.elapsed() >= GIVE_WAY_INTERVAL).then(|| *last = Some(Instant::now())).is_some()
    });
    if is_time && (locks::database_is_wanted() || locks::is_in_the_way()) {
        fail(
            ERRCODE_LOCK_NOT_AVAILABLE,
            "the refresh gave way to another command",
            "It is tried again in the next round.",
        );
    }
}

/// Connects, with the server's own handling of a shutdown and a reload.
fn start(database: Oid) {
    // SAFETY: this is the start of a background worker's main function.
    unsafe {
        pg::compat::handle_signals();
        pg_sys::BackgroundWorkerUnblockSignals();
        pg_sys::BackgroundWorkerInitializeConnectionByOid(database, Oid::INVALID, 0);
    }
}

/// The databases that take connections. Templates are left out: a visit would block copying them.
fn databases() -> Vec<Oid> {
    let mut found = Vec::new();
    // SAFETY: an ordinary scan of a shared catalog, whose rows have this form.
    unsafe {
        let table = pg_sys::table_open(pg_sys::DatabaseRelationId, READ_LOCK);
        let scan = pg_sys::table_beginscan_catalog(table, 0, std::ptr::null_mut());
        while let Some(tuple) = pg_sys::heap_getnext(scan, pg_sys::ScanDirection::ForwardScanDirection).as_mut() {
            let row = &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_database>(tuple);
            // A limit of -2 marks a database that is half dropped.
            if row.datallowconn && !row.datistemplate && row.datconnlimit != -2 {
                found.push(row.oid);
            }
        }
        pg_sys::table_endscan(scan);
        pg_sys::table_close(table, READ_LOCK);
    }
    found
}

/// Sleeps for the naptime, taking in any reload of the settings.
fn nap() {
    let started = Instant::now();
    while let Some(left) = Duration::from_secs(settings::REFRESH_NAPTIME_S.get() as u64).checked_sub(started.elapsed())
    {
        let events = pg_sys::WL_LATCH_SET | pg_sys::WL_TIMEOUT | pg_sys::WL_EXIT_ON_PM_DEATH;
        // SAFETY: the usual main loop of a background worker.
        unsafe {
            pg_sys::WaitLatch(pg_sys::MyLatch, events as _, left.as_millis() as i64 + 1, pg_sys::PG_WAIT_EXTENSION);
            pg_sys::ResetLatch(pg_sys::MyLatch);
            pgrx::check_for_interrupts!();
            if std::ptr::replace(&raw mut pg_sys::ConfigReloadPending, 0) != 0 {
                pg_sys::ProcessConfigFile(pg_sys::GucContext::PGC_SIGHUP);
            }
        }
    }
}

#[pg_guard]
#[unsafe(no_mangle)]
pub extern "C-unwind" fn like_stats_launcher(_argument: Datum) {
    start(Oid::INVALID);
    let mut surveyed = HashSet::new();
    loop {
        nap();
        let Some(databases) = settings::AUTO_REFRESH.get().then(|| own_transaction(databases).ok()).flatten() else {
            continue;
        };
        let known = shared::databases_with_extension();
        known
            .iter()
            .filter(|known| !databases.contains(known))
            .for_each(|&dropped| shared::set_has_extension(dropped, false));
        surveyed.retain(|database| databases.contains(database));
        for database in databases
            .into_iter()
            .filter(|database| known.contains(database) || !surveyed.contains(database))
            .collect::<Vec<_>>()
        {
            // SAFETY: it reads the process's state.
            let worker =
                builder("pg_like_stats worker", "like_stats_worker").set_notify_pid(unsafe { pg_sys::MyProcPid });
            // The handle is allocated in the current context, and so goes with this one.
            // SAFETY: nothing that is allocated there is kept.
            let visited = unsafe {
                pg::in_scratch_memory(|| {
                    worker
                        .set_argument(Some(database.into()))
                        .load_dynamic()
                        .is_ok_and(|handle| handle.wait_for_shutdown().is_ok())
                })
            };
            if visited {
                surveyed.insert(database);
            }
        }
    }
}

/// Rows that were only rewritten count once they are most of the table, for by then the baseline says little.
fn is_due(change: &Change) -> bool {
    let values = change.values();
    let threshold =
        f64::from(settings::REFRESH_THRESHOLD.get()) + settings::REFRESH_SCALE_FACTOR.get() * values.rows_then();
    values.changed_rows() > threshold || values.is_stale() || change.rows().is_stale()
}

fn refresh(definition: &Definition) {
    let pause = ROUNDS_AFTER_FAILURE * f64::from(settings::REFRESH_NAPTIME_S.get());
    if definition.failure.as_ref().is_some_and(|failure| failure.1 < pause) {
        return;
    }
    let result = own_transaction(|| {
        // Looking first spares a table that needs nothing the lock.
        let root = Class::of(definition.root).filter(|root| status::needs_refresh(definition, root, &is_due))?;
        let activity =
            crate::text::encoding::c_string(&format!("refreshing the summary of {}.{}", root.name, definition.label));
        // SAFETY: it copies the string.
        unsafe { pg_sys::pgstat_report_activity(pg_sys::BackendState::STATE_RUNNING, activity.as_ptr()) };
        build::refresh(&Catalog::get(), definition, Scope::Drifted(&is_due), LOCK)
    });
    if let Err(failure) = result
        && failure.code != ERRCODE_LOCK_NOT_AVAILABLE
    {
        warn(
            &format!("pg_like_stats could not refresh the summary of \"{}\": {}", definition.label, failure.message),
            "The view like_stats shows which table it is of.",
        );
        _ = own_transaction(|| build::record_failure(&Catalog::get(), definition, &failure));
    }
}

#[pg_guard]
#[unsafe(no_mangle)]
pub extern "C-unwind" fn like_stats_worker(database: Datum) {
    IS_WORKER.store(true, Relaxed);
    start(Oid::from(database.value() as u32));
    for (name, value) in [
        (c"lock_timeout", c"100ms"),
        (c"default_transaction_isolation", c"read committed"),
        (c"default_transaction_read_only", c"off"),
    ] {
        pg::set(name, value, pg_sys::GucAction::GUC_ACTION_SET);
    }
    if pg::compat::HAS_TRANSACTION_TIMEOUT {
        pg::set(c"transaction_timeout", c"0", pg_sys::GucAction::GUC_ACTION_SET);
    }
    let definitions = own_transaction(|| {
        let catalog = Catalog::find();
        shared::set_has_extension(pg::database(), catalog.is_some());
        catalog.map_or_else(Vec::new, |catalog| {
            catalog.synchronize();
            catalog.definitions(None)
        })
    });
    for definition in definitions.unwrap_or_default() {
        if own_transaction(locks::database_is_wanted).unwrap_or(true) {
            break;
        }
        refresh(&definition);
    }
}
