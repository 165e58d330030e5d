//! Work that may fail without ending the statement: in a subtransaction, or a worker's own transaction.

use super::errors::{Failure, catch};
use super::out_of_memory::{self, BLOCK_BYTES};
use super::system::has_room;
use pgrx::pg_sys::{self, panic::CaughtError};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

/// The shortest `lock_timeout` that there is.
const NO_WAIT_MS: i32 = 1;
/// How long a standby waits for a lock while it is deaf to recovery, which may be waiting for it in turn.
const DEAF_WAIT_MS: i32 = 1000;
/// Recovery repeats its signal every 5 ms. This is how long to wait for the next, on a busy machine too.
const NEXT_SIGNAL_WAIT_US: std::ffi::c_long = 20_000;

/// Lowers `lock_timeout` for as long as it lives.
struct LockTimeout {
    outer_ms: i32,
}

impl LockTimeout {
    fn at_most(ms: i32) -> Self {
        // SAFETY: the server reads the variable each time that it begins to wait. 0 is no limit.
        unsafe {
            let outer_ms = pg_sys::LockTimeout;
            pg_sys::LockTimeout = if outer_ms == 0 { ms } else { outer_ms.min(ms) };
            Self { outer_ms }
        }
    }
}

impl Drop for LockTimeout {
    fn drop(&mut self) {
        // SAFETY: it puts back what was there.
        unsafe { pg_sys::LockTimeout = self.outer_ms }
    }
}

static WAS_SIGNALLED: AtomicBool = AtomicBool::new(false);

/// Holds back a standby's recovery conflicts for as long as it lives. The server answers one with an
/// error, but inside a subtransaction it ends the connection.
struct HeldConflicts {
    servers_action: libc::sigaction,
    _timeout: LockTimeout,
}

impl HeldConflicts {
    fn if_in_recovery() -> Option<Self> {
        extern "C" fn note(_signal: std::ffi::c_int) {
            WAS_SIGNALLED.store(true, SeqCst);
        }
        // SAFETY: the handler only sets a flag. Blocking the signal would not do, for a rollback unblocks it.
        unsafe {
            if !pg_sys::RecoveryInProgress() || pg_sys::IsSubTransaction() {
                return None;
            }
            let (mut action, mut servers_action): (libc::sigaction, libc::sigaction) = std::mem::zeroed();
            (action.sa_sigaction, action.sa_flags) = (note as *const () as libc::sighandler_t, libc::SA_RESTART);
            libc::sigaction(libc::SIGUSR1, &action, &mut servers_action);
            Some(Self { servers_action, _timeout: LockTimeout::at_most(DEAF_WAIT_MS) })
        }
    }
}

impl Drop for HeldConflicts {
    fn drop(&mut self) {
        // SAFETY: the server's handler finds the reason for the signal in shared memory, where it still is.
        unsafe {
            // A repeat that comes while the error is being handled also ends the connection. So the error
            // begins just after one, as it would in stock. The signal cuts the sleep short.
            if WAS_SIGNALLED.load(SeqCst) {
                pg_sys::pg_usleep(NEXT_SIGNAL_WAIT_US);
            }
            libc::sigaction(libc::SIGUSR1, &self.servers_action, std::ptr::null_mut());
            if WAS_SIGNALLED.swap(false, SeqCst) {
                libc::raise(libc::SIGUSR1);
            }
        }
    }
}

/// The number that the next transaction will get.
pub fn next_number() -> u64 {
    // SAFETY: it reads shared memory, under its own lock.
    unsafe { pg_sys::ReadNextFullTransactionId().value }
}

/// This transaction's number, which it has once it has written anything.
pub fn own_number() -> Option<u32> {
    // SAFETY: it reads the transaction's state.
    Some(unsafe { pg_sys::GetTopTransactionIdIfAny() }.into_inner()).filter(|&number| number != 0)
}

/// Whether `number` is that of this transaction, or of a subtransaction that has not been rolled back.
pub fn is_own(number: u32) -> bool {
    // SAFETY: it reads the transaction's state.
    unsafe { pg_sys::TransactionIdIsCurrentTransactionId(number.into()) }
}

/// Makes this transaction's changes so far, and their invalidations, take effect.
pub fn take_in_own_changes() {
    // SAFETY: it may be called between any two steps of a statement.
    unsafe { pg_sys::CommandCounterIncrement() }
}

pub fn is_parallel() -> bool {
    // SAFETY: it reads the transaction's state.
    unsafe { pg_sys::IsInParallelMode() }
}

pub fn is_parallel_worker() -> bool {
    // SAFETY: it reads the process's state.
    unsafe { pg_sys::ParallelWorkerNumber >= 0 }
}

/// Whether [`attempt`] can be used now: a parallel operation allows no subtransaction.
pub fn can_attempt() -> bool {
    // SAFETY: it reads the transaction's state.
    !is_parallel() && unsafe { pg_sys::ActiveSnapshotSet() }
}

/// Runs `work` in a subtransaction. That is rolled back after an error, and always unless it `is_kept`.
fn in_subtransaction<T>(is_kept: bool, work: impl FnOnce() -> T) -> Result<T, (Failure, Box<CaughtError>)> {
    // SAFETY: this is the sequence that PL/pgSQL uses for an exception block.
    unsafe {
        let (context, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        pg_sys::CurrentMemoryContext = context;
        let result = catch(|| {
            let result = work();
            // A lock's timeout may have come just as the lock was granted.
            pgrx::check_for_interrupts!();
            if is_kept {
                pg_sys::ReleaseCurrentSubTransaction();
            }
            result
        });
        if result.is_err() || !is_kept {
            pg_sys::RollbackAndReleaseCurrentSubTransaction();
        }
        (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) = (context, owner);
        result
    }
}

/// Runs `work` in a subtransaction, which an error rolls back. A request to stop the statement or
/// the transaction is passed on, and so is an error that leaves too little memory to go on.
pub fn attempt<T>(work: impl FnOnce() -> T) -> Result<T, Failure> {
    // The server ends the connection over a subtransaction that is only half begun. Beginning one allocates in two contexts.
    if !has_room(2 * BLOCK_BYTES) {
        return Err(Failure::out_of_memory());
    }
    let conflicts = HeldConflicts::if_in_recovery();
    pgrx::check_for_interrupts!();
    let result = in_subtransaction(true, work);
    if let Some(conflicts) = conflicts {
        drop(conflicts);
        pgrx::check_for_interrupts!();
    }
    result.map_err(|(failure, caught)| {
        if failure.is_order_to_stop || !out_of_memory::prepare() {
            caught.rethrow();
        }
        failure
    })
}

/// Runs `work` in a read-only subtransaction, and rolls that back. An error is passed on.
pub fn read_only<T>(work: impl FnOnce() -> T) -> T {
    let result = in_subtransaction(false, || {
        // SAFETY: it is this process's own flag, and the rollback puts it back.
        unsafe { pg_sys::XactReadOnly = true };
        work()
    });
    result.unwrap_or_else(|(_, caught)| caught.rethrow())
}

/// [`attempt`] for work that only reads, which keeps none of the locks that it has taken.
pub fn attempt_and_unlock<T>(work: impl FnOnce() -> T) -> Result<T, Failure> {
    attempt(|| {
        let result = work();
        // SAFETY: the current owner is the subtransaction's. A rollback would make the same call, but it
        // would also end the progress report of whichever command is running.
        unsafe { pg_sys::LockReleaseCurrentOwner(std::ptr::null_mut(), 0) };
        result
    })
}

/// [`attempt`], in which a wait for any lock is a transient failure. This covers the locks that the
/// server takes by itself, as on a TOAST table.
pub fn attempt_at_once<T>(work: impl FnOnce() -> T) -> Result<T, Failure> {
    let _timeout = LockTimeout::at_most(NO_WAIT_MS);
    attempt(work)
}

/// Runs a background worker's `work` in a transaction of its own, which an error rolls back.
pub fn own_transaction<T>(work: impl FnOnce() -> T) -> Result<T, Failure> {
    // SAFETY: it reads the transaction's state.
    assert!(!unsafe { pg_sys::IsTransactionOrTransactionBlock() }, "a transaction is open already");
    out_of_memory::require_room();
    // SAFETY: this is the usual sequence of a background worker.
    unsafe {
        let result = catch(|| {
            pg_sys::SetCurrentStatementStartTimestamp();
            pg_sys::StartTransactionCommand();
            stay_out_of_index_builds();
            pg_sys::PushActiveSnapshot(pg_sys::GetTransactionSnapshot());
            let result = work();
            pg_sys::PopActiveSnapshot();
            pg_sys::CommitTransactionCommand();
            result
        });
        result.map_err(|(failure, _)| {
            pg_sys::AbortCurrentTransaction();
            failure
        })
    }
}

/// Keeps CREATE INDEX CONCURRENTLY from waiting for this transaction's snapshot, as it does not wait for
/// autovacuum's. The worst that can follow is that a query inside a summarized expression misses some
/// rows, which changes only an estimate.
///
/// # Safety
/// The transaction has just begun. Its end takes the flag off.
unsafe fn stay_out_of_index_builds() {
    // SAFETY: this is how `set_indexsafe_procflags` sets the same flag.
    unsafe {
        let (lock, process) = (super::compat::process_array_lock(), pg_sys::MyProc);
        pg_sys::LWLockAcquire(lock, pg_sys::LWLockMode::LW_EXCLUSIVE);
        (*process).statusFlags |= pg_sys::PROC_IN_SAFE_IC as u8;
        *(*pg_sys::ProcGlobal).statusFlags.add((*process).pgxactoff as usize) = (*process).statusFlags;
        pg_sys::LWLockRelease(lock);
    }
}
