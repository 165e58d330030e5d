//! The memory, temporary files and threads of a build, as the server's settings allow.

use super::progress;
use crate::allocator;
use crate::pg::errors::*;
use estimators::{Alphabet, BuildError, Control, Corpus, Options, Workspace};
use pgrx::pg_sys;
use std::fs::File;
use std::os::fd::BorrowedFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

/// How often the backend looks for a cancel while the threads work.
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// Rust's usual size, fixed so that it can be planned for.
const STACK_BYTES: usize = 2 << 20;
/// Far more than a thread allocates as it starts.
const START_BYTES: usize = 1 << 20;
const NOT_POISONED: &str = "nothing panics under this lock";

pub fn raise(error: BuildError) -> ! {
    let (code, hint) = match &error {
        BuildError::ValueTooLong(bytes) => super::scan::value_too_long(*bytes),
        BuildError::OutOfMemory => (ERRCODE_OUT_OF_MEMORY, "Lower maintenance_work_mem or max_size."),
        BuildError::TooManyRows => {
            (ERRCODE_PROGRAM_LIMIT_EXCEEDED, "Partition the table; the limit is for each partition.")
        }
        BuildError::TempFileLimit => {
            (ERRCODE_CONFIGURATION_LIMIT_EXCEEDED, "Raise temp_file_limit, or lower max_length.")
        }
        BuildError::Io(error) if error.kind() == std::io::ErrorKind::StorageFull => {
            (ERRCODE_DISK_FULL, "Free some space, set temp_tablespaces, or lower max_length.")
        }
        BuildError::Io(_) => (ERRCODE_IO_ERROR, "Check the disk that holds temporary files."),
        BuildError::Cancelled | BuildError::BudgetTooSmall | BuildError::HashCollision => {
            (ERRCODE_INTERNAL_ERROR, "Please report this.")
        }
    };
    fail(code, &format!("could not build the summary: {error}"), hint)
}

/// Lets the build be cancelled. Call it often.
pub fn poll() {
    pgrx::check_for_interrupts!();
    if allocator::ran_out() {
        raise(BuildError::OutOfMemory);
    }
    crate::worker::give_way();
}

/// A file in a temporary tablespace that has no name, so that even a crash leaves nothing behind,
/// and that other threads may use, for the server no longer knows of it.
fn temporary_file() -> File {
    // SAFETY: the descriptor is open until `FileClose`, which also unlinks the file.
    let copy = unsafe {
        pg_sys::PrepareTempTablespaces();
        let file = pg_sys::OpenTemporaryFile(false);
        let copy = BorrowedFd::borrow_raw(pg_sys::FileGetRawDesc(file)).try_clone_to_owned();
        pg_sys::FileClose(file);
        copy
    };
    copy.unwrap_or_else(|error| raise(error.into())).into()
}

/// The leader's share of the work goes to a thread too, while the backend itself waits.
fn thread_count() -> usize {
    // SAFETY: it reads a setting.
    let allowed = unsafe { pg_sys::max_parallel_maintenance_workers } as usize + 1;
    allowed.min(std::thread::available_parallelism().map_or(1, usize::from))
}

pub fn workspace() -> Workspace {
    if !allocator::prepare() {
        raise(BuildError::OutOfMemory);
    }
    // SAFETY: they read settings, which are in kB.
    let (memory, file_limit) = unsafe { (pg_sys::maintenance_work_mem, pg_sys::temp_file_limit) };
    let file_limit = u64::try_from(file_limit).map_or(u64::MAX, |kb| kb * 1024);
    Workspace::new(memory as usize * 1024, thread_count(), [temporary_file(), temporary_file()], file_limit)
}

/// Threads inherit the signal mask, and the server's handlers must run only on the main thread.
fn without_signals<T>(start: impl FnOnce() -> T) -> T {
    // SAFETY: it changes this thread's mask, and restores it.
    unsafe {
        let (mut all, mut previous) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut previous);
        let started = start();
        libc::pthread_sigmask(libc::SIG_SETMASK, &previous, std::ptr::null_mut());
        started
    }
}

struct CancelOnDrop(Arc<Control>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Whether the process could map so many more bytes.
fn has_room(bytes: usize) -> bool {
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the mapping is a new one, and is removed unused.
    unsafe {
        let start = libc::mmap(std::ptr::null_mut(), bytes, access, kind, -1, 0);
        start != libc::MAP_FAILED && libc::munmap(start, bytes) == 0
    }
}

/// The C library allocates a thread's local variables at their first use, and aborts if it cannot.
/// So threads start only where there is room, and each runs a job before the build can take it.
fn start_threads() -> rayon::ThreadPool {
    let count = thread_count();
    if !has_room(count * (STACK_BYTES + START_BYTES)) {
        raise(BuildError::OutOfMemory);
    }
    let builder = rayon::ThreadPoolBuilder::new().num_threads(count).stack_size(STACK_BYTES);
    let pool = without_signals(|| builder.build()).unwrap_or_else(|error| {
        fail(
            ERRCODE_INSUFFICIENT_RESOURCES,
            &format!("could not start the build's threads: {error}"),
            "Lower max_parallel_maintenance_workers.",
        )
    });
    pool.broadcast(|_| ());
    pool
}

/// Builds a summary on threads of its own. They own all that they use, so after a cancel the
/// backend need not wait for them: they stop at their next check and free it.
pub fn summarize(corpus: Corpus, alphabet: Alphabet, options: Options) -> Vec<u8> {
    let pool = start_threads();
    let control = CancelOnDrop(corpus.control());
    // Not a channel, whose first wait sets up a thread-local variable when memory may be short.
    let outcome = Arc::new((Mutex::new(None), Condvar::new()));
    let report = Arc::clone(&outcome);
    pool.spawn(move || {
        let result = catch_unwind(AssertUnwindSafe(move || estimators::build(&corpus, &alphabet, options)));
        allocator::release();
        *report.0.lock().expect(NOT_POISONED) = Some(result);
        report.1.notify_one();
    });
    loop {
        let slot = outcome.0.lock().expect(NOT_POISONED);
        let result =
            outcome.1.wait_timeout_while(slot, POLL_INTERVAL, |slot| slot.is_none()).expect(NOT_POISONED).0.take();
        poll();
        match result {
            Some(Ok(result)) => return result.unwrap_or_else(|error| raise(error)),
            None => progress::summarizing(control.0.progress()),
            Some(Err(_)) => fail(
                ERRCODE_INTERNAL_ERROR,
                "the build failed unexpectedly",
                "The server's log has the details. Please report this.",
            ),
        }
    }
}
