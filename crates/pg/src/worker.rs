//! The two background processes: the worker, which refreshes one database, and the launcher that starts it if the
//! library is preloaded. Otherwise a connection starts it, when it has the [`turn`].

use super::errors::*;
use super::table::{Class, READ_LOCK};
use super::turn::{self, Ticket};
use super::{backend_local, board, compat, encoding, locks, settings, throttle};
use pgrx::bgworkers::{BackgroundWorker, BackgroundWorkerBuilder, BgWorkerStartTime};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Oid};
use std::cell::RefCell;
use std::ffi::CStr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed, Ordering::SeqCst};
use std::time::{Duration, Instant};

const GIVE_WAY_INTERVAL: Duration = Duration::from_millis(50);
/// How often one connection tries to start a worker.
const SUMMON_INTERVAL: Duration = Duration::from_millis(100);
/// How long the server waits before it starts a launcher that has failed again.
const RESTART_DELAY: Duration = Duration::from_secs(10);

/// What autovacuum's workers set for themselves, whatever the server's or the database's settings are; and what a
/// refresh needs beside that. Each is set in the versions that have it.
const OWN_SETTINGS: [(&CStr, &CStr); 13] = [
    (c"search_path", c""),
    (c"zero_damaged_pages", c"off"),
    (c"statement_timeout", c"0"),
    (c"transaction_timeout", c"0"),
    (c"idle_in_transaction_session_timeout", c"0"),
    (c"default_transaction_isolation", c"read committed"),
    (c"synchronous_commit", c"local"),
    (c"stats_fetch_consistency", c"none"),
    (c"max_parallel_maintenance_workers", c"0"),
    (c"lock_timeout", c"100ms"),
    (c"default_transaction_read_only", c"off"),
    (c"exit_on_error", c"off"),
    (c"role", c"none"),
];

/// What each process does once it is connected.
pub struct Programs {
    pub launcher: fn(),
    pub worker: fn(),
}

static PROGRAMS: OnceLock<Programs> = OnceLock::new();
static HAS_LAUNCHER: AtomicBool = AtomicBool::new(false);
static IS_WORKER: AtomicBool = AtomicBool::new(false);

backend_local! {
    /// When the worker last looked for waiters.
    static LAST_LOOK: Option<Instant>;
}

backend_local! {
    static LAST_SUMMONS: Option<Instant>;
}

/// Whether `interval` has passed since `last`, which then becomes now.
fn is_time(last: &RefCell<Option<Instant>>, interval: Duration) -> bool {
    let is_time = last.borrow().is_none_or(|last| last.elapsed() >= interval);
    if is_time {
        last.replace(Some(Instant::now()));
    }
    is_time
}

fn builder(name: &str, function: &str) -> BackgroundWorkerBuilder {
    let builder = BackgroundWorkerBuilder::new(name).set_library("pg_like_stats").set_function(function);
    builder.enable_spi_access().set_start_time(BgWorkerStartTime::RecoveryFinished)
}

/// Has the server start the launcher, if the library is being preloaded.
pub fn register(programs: Programs) {
    // SAFETY: they read the process's state.
    let is_preloading = unsafe { pg_sys::process_shared_preload_libraries_in_progress && !pg_sys::IsBinaryUpgrade };
    if PROGRAMS.set(programs).is_ok() && is_preloading {
        HAS_LAUNCHER.store(true, Relaxed);
        builder("pg_like_stats launcher", "like_stats_launcher").set_restart_time(Some(RESTART_DELAY)).load();
    }
}

/// Connects, with the server's own handling of a shutdown and a reload.
fn start(database: Oid) {
    // SAFETY: this is the start of a background worker's main function.
    unsafe {
        compat::handle_signals();
        pg_sys::BackgroundWorkerUnblockSignals();
        // No setting of the database's or the role's can then replace them, not even for the first transaction.
        for (name, value) in OWN_SETTINGS {
            if !pg_sys::GetConfigOption(name.as_ptr(), true, false).is_null() {
                let (context, source) = (pg_sys::GucContext::PGC_SUSET, pg_sys::GucSource::PGC_S_OVERRIDE);
                pg_sys::SetConfigOption(name.as_ptr(), value.as_ptr(), context, source);
            }
        }
        pg_sys::BackgroundWorkerInitializeConnectionByOid(database, Oid::INVALID, 0);
    }
}

#[pg_guard]
#[unsafe(no_mangle)]
extern "C-unwind" fn like_stats_launcher(_argument: Datum) {
    start(Oid::INVALID);
    PROGRAMS.get().inspect(|programs| (programs.launcher)());
}

#[pg_guard]
#[unsafe(no_mangle)]
extern "C-unwind" fn like_stats_worker(database: Datum) {
    IS_WORKER.store(true, Relaxed);
    let database = Oid::from(database.value() as u32);
    let (owner, ticket) = BackgroundWorker::get_extra().split_once(' ').unwrap_or_default();
    // One that the launcher has started has no ticket.
    if ticket.parse().ok().is_none_or(|ticket| Ticket(ticket).redeem(database)) {
        // This field only says who may signal the process. DROP DATABASE ... WITH (FORCE) fails unless its user may.
        // SAFETY: it is this process's own entry, and connecting as no named role leaves the field alone.
        unsafe { (*pg_sys::MyProc).roleId = owner.parse::<u32>().unwrap_or_default().into() };
        start(database);
        PROGRAMS.get().inspect(|programs| (programs.worker)());
    }
}

#[derive(Clone, Copy)]
pub struct Database {
    pub oid: Oid,
    owner: Oid,
}

impl Database {
    fn current() -> Option<Self> {
        let (cache, oid) = (pg_sys::SysCacheIdentifier::DATABASEOID, super::database());
        // SAFETY: the form matches the cache.
        unsafe {
            super::catalog_row(cache, oid, |row: &pg_sys::FormData_pg_database, _| Self { oid, owner: row.datdba })
        }
    }

    fn worker(self, ticket: Option<&Ticket>) -> BackgroundWorkerBuilder {
        let ticket = ticket.map(|ticket| ticket.0.to_string()).unwrap_or_default();
        let worker = builder("pg_like_stats worker", "like_stats_worker");
        worker.set_argument(Some(self.oid.into())).set_extra(&format!("{} {ticket}", self.owner.to_u32()))
    }
}

fn naptime() -> Duration {
    Duration::from_secs(settings::REFRESH_NAPTIME_S.get() as u64)
}

/// Has a worker started in this database, for a table whose statistics are due. It never waits, and does nothing if the
/// launcher sees to that, if the worker could do nothing, or if the server has no slot for it.
pub fn summon_for(table: Oid) {
    // SAFETY: they read the process's state.
    let may_write = || unsafe { !pg_sys::RecoveryInProgress() && !pg_sys::IsBinaryUpgrade };
    let is_wanted = settings::AUTO_REFRESH.get()
        && !HAS_LAUNCHER.load(Relaxed)
        && !IS_WORKER.load(Relaxed)
        && may_write()
        && Class::of(table).is_some_and(|class| !class.is_temporary())
        && LAST_SUMMONS.with(|last| is_time(last, SUMMON_INTERVAL));
    if is_wanted
        && let Some(database) = Database::current()
        && let Some(ticket) = turn::take(database.oid, naptime())
        && database.worker(Some(&ticket)).load_dynamic().is_err()
    {
        ticket.give_back();
    }
}

/// Starts a worker in a database and waits for it to end. Returns whether it could be started.
pub fn visit(database: Database) -> bool {
    // SAFETY: it reads the process's state.
    let worker = database.worker(None).set_notify_pid(unsafe { pg_sys::MyProcPid });
    // The handle is allocated in the current context, and so goes with this one.
    super::in_scratch_memory(|| worker.load_dynamic().is_ok_and(|handle| handle.wait_for_shutdown().is_ok()))
}

/// Runs `work`, in which an error comes if it is still waiting after `limit`. `work` must catch its errors.
pub fn within<T>(limit: Duration, work: impl FnOnce() -> T) -> T {
    /// Its number in `TimeoutId`. Nothing else sets it in a background worker.
    const STATEMENT_TIMEOUT: std::ffi::c_int = 3;
    // SAFETY: a process that has connected has a handler for that timeout.
    unsafe { compat::enable_timeout_after(STATEMENT_TIMEOUT, limit.as_millis() as _) };
    let result = work();
    // SAFETY: as above.
    unsafe { compat::disable_timeout(STATEMENT_TIMEOUT, false) };
    result
}

/// Shows `activity` as this process's query in `pg_stat_activity`.
pub fn report_activity(activity: &str) {
    // SAFETY: it copies the string.
    unsafe {
        pg_sys::pgstat_report_activity(pg_sys::BackendState::STATE_RUNNING, encoding::c_string(activity).as_ptr())
    };
}

/// Tells the launcher that this database has the extension.
pub fn announce_database() {
    if HAS_LAUNCHER.load(Relaxed) && board::find().is_some() {
        set_has_extension(super::database(), true);
    }
}

/// Records whether a database has the extension.
pub fn set_has_extension(database: Oid, has: bool) {
    let (places, database) = (&board::get().databases, database.to_u32());
    if !has {
        places.iter().for_each(|place| _ = place.compare_exchange(database, 0, SeqCst, SeqCst));
    } else if places.iter().all(|place| place.load(SeqCst) != database) {
        _ = places.iter().find(|place| place.compare_exchange(0, database, SeqCst, SeqCst).is_ok());
    }
}

pub fn databases_with_extension() -> Vec<Oid> {
    board::get().databases.iter().map(|place| place.load(SeqCst).into()).filter(|&oid| oid != Oid::INVALID).collect()
}

/// In the worker, pauses for the pages that it has read, and raises an error if somebody is waiting for it.
pub fn give_way() {
    if !IS_WORKER.load(Relaxed) {
        return;
    }
    throttle::pause_if_due();
    if LAST_LOOK.with(|last| is_time(last, GIVE_WAY_INTERVAL))
        && (locks::database_is_wanted() || locks::is_in_the_way())
    {
        fail(
            ERRCODE_LOCK_NOT_AVAILABLE,
            "the refresh gave way to another command",
            "That command was waiting for a lock that the refresh held.",
            "It is tried again in the next round.",
        );
    }
}

/// The databases that take connections. Templates are left out: a visit would block copying them.
pub fn databases() -> Vec<Database> {
    let mut found = Vec::new();
    // SAFETY: an ordinary scan of a shared catalog, whose rows have this form.
    unsafe {
        let table = pg_sys::table_open(pg_sys::DatabaseRelationId, READ_LOCK);
        let scan = pg_sys::table_beginscan_catalog(table, 0, std::ptr::null_mut());
        while let Some(tuple) = pg_sys::heap_getnext(scan, pg_sys::ScanDirection::ForwardScanDirection).as_mut() {
            let row = &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_database>(tuple);
            // A limit of -2 marks a database that is half dropped.
            if row.datallowconn && !row.datistemplate && row.datconnlimit != -2 {
                found.push(Database { oid: row.oid, owner: row.datdba });
            }
        }
        pg_sys::table_endscan(scan);
        pg_sys::table_close(table, READ_LOCK);
    }
    found
}

/// Sleeps for the naptime, taking in any reload of the settings.
pub fn nap() {
    let started = Instant::now();
    while let Some(left) = naptime().checked_sub(started.elapsed()) {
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
