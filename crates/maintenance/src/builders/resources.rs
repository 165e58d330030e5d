//! The memory, temporary files and threads of a build, as the server's settings allow.

use estimators::{BuildError, Control, Letter, Workspace};
use foldhash::HashMap;
use pg::allocator;
use pg::errors::*;
use pg::out_of_memory::{self, OutOfMemory};
use pg::system::{self, has_room, without_signals};
use pg::{backend_local, progress};
use pgrx::pg_sys::Oid;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::{Arc, Condvar, Mutex, OnceLock};
use std::time::Duration;

/// How often the backend looks for a cancel while the threads work.
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// Rust's usual size, fixed so that it can be planned for.
const STACK_BYTES: usize = 2 << 20;
/// Far more than a thread allocates as it starts.
const START_BYTES: usize = 1 << 20;
const NOTHING_LOST: &str = "Whatever was built before stays as it is.";
const NOT_POISONED: &str = "nothing panics under this lock";

/// Builds run side by side while their texts together take at most one part in this many of the memory.
const SIDE_BY_SIDE: usize = 32;

/// Bytes that other threads may still be making. Dropping it stops them.
pub struct Building {
    /// The share that it takes of what builds may take side by side.
    pub load: f64,
    pub wait: Box<dyn FnOnce() -> Vec<u8>>,
}

impl Building {
    pub fn done(bytes: Vec<u8>) -> Self {
        Self { load: 0.0, wait: Box::new(|| bytes) }
    }
}

/// What the builds of one definition's leaves share.
#[derive(Default)]
pub struct Shared {
    threads: Option<Rc<rayon::ThreadPool>>,
    /// What the server has said of a character, under a collation.
    pub letters: HashMap<(Oid, char), Letter>,
}

backend_local! {
    static SHARED: Shared;
}

pub fn with_shared<T>(work: impl FnOnce(&mut Shared) -> T) -> T {
    SHARED.with(|shared| work(&mut shared.borrow_mut()))
}

/// Runs `work`, which may build, and then lets go of all that its builds have shared.
pub fn for_builds<T>(work: impl FnOnce() -> T) -> T {
    struct Release;
    impl Drop for Release {
        fn drop(&mut self) {
            with_shared(std::mem::take);
        }
    }
    let _release = Release;
    work()
}

pub fn raise(error: BuildError) -> ! {
    let (code, hint) = match &error {
        BuildError::ValueTooLong(bytes) => pg::scan::value_too_long(*bytes),
        BuildError::ValueHasNul => {
            (ERRCODE_CHARACTER_NOT_IN_REPERTOIRE, "Mend the value, and the cast or function that has made it.")
        }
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
    fail(code, &format!("could not build the statistics: {error}"), NOTHING_LOST, hint)
}

/// Lets the build be cancelled. Call it often.
pub fn poll() {
    pgrx::check_for_interrupts!();
    out_of_memory::require_room();
    pg::worker::give_way();
}

/// The leader's share of the work goes to a thread too, while the backend itself waits.
fn thread_count() -> usize {
    // Counting the processors reads several files.
    static PROCESSORS: OnceLock<usize> = OnceLock::new();
    let allowed = system::allowance().workers + 1;
    allowed.min(*PROCESSORS.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from)))
}

pub fn workspace() -> Workspace {
    let allowance = system::allowance();
    Workspace::new(
        allowance.memory_bytes,
        thread_count(),
        system::temporary_file,
        allowance.file_bytes.unwrap_or(u64::MAX),
    )
}

struct CancelOnDrop(Arc<Control>);

impl CancelOnDrop {
    fn progress(&self) -> (u64, u64) {
        self.0.progress()
    }
}

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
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
            NOTHING_LOST,
            "Lower max_parallel_maintenance_workers.",
        )
    });
    pool.broadcast(|_| ());
    pool
}

/// Starts `work` on a pool of threads, which must not call the server. They own all that they use, so after
/// a cancel the backend need not wait for them: they stop at their next look at `control`, and free it.
/// `text_bytes` says how large the work is. Call it within [`for_builds`].
pub fn on_threads(
    control: Arc<Control>,
    text_bytes: usize,
    work: impl FnOnce() -> Result<Vec<u8>, BuildError> + Send + 'static,
) -> Building {
    let pool = with_shared(|shared| shared.threads.clone()).unwrap_or_else(|| Rc::new(start_threads()));
    with_shared(|shared| shared.threads = Some(Rc::clone(&pool)));
    let load = (text_bytes * SIDE_BY_SIDE) as f64 / system::allowance().memory_bytes as f64;
    let control = CancelOnDrop(control);
    // Not a channel, whose first wait sets up a thread-local variable when memory may be short.
    let outcome = Arc::new((Mutex::new(None), Condvar::new()));
    let report = Arc::clone(&outcome);
    pool.spawn(move || {
        let result = catch_unwind(AssertUnwindSafe(work));
        if load >= 1.0 || !matches!(result, Ok(Ok(_))) {
            allocator::release();
        }
        *report.0.lock().expect(NOT_POISONED) = Some(result);
        report.1.notify_one();
    });
    let wait = move || loop {
        let slot = outcome.0.lock().expect(NOT_POISONED);
        let result =
            outcome.1.wait_timeout_while(slot, POLL_INTERVAL, |slot| slot.is_none()).expect(NOT_POISONED).0.take();
        poll();
        match result {
            Some(Ok(result)) => return result.unwrap_or_else(|error| raise(error)),
            None => progress::building(control.progress()),
            Some(Err(payload)) if payload.is::<OutOfMemory>() => raise(BuildError::OutOfMemory),
            Some(Err(_)) => fail(
                ERRCODE_INTERNAL_ERROR,
                "the build failed unexpectedly",
                NOTHING_LOST,
                "The server's log has the details. Please report this.",
            ),
        }
    };
    Building { load, wait: Box::new(wait) }
}
