//! The words that all connections share without a lock, and without a preload.
//!
//! The few that are always needed lie in the spare room of the main shared memory. The many for counting are a
//! dynamic segment, which is made when they are first wanted and lasts until the server stops.

use super::transaction::{attempt, can_attempt};
use super::{backend_local, compat};
use pgrx::pg_sys;
use std::ffi::CStr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, AtomicU32, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

/// The databases whose last round of refreshes is remembered.
const ROUNDS: usize = 256;
/// How long a connection that was refused shared memory does without.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(60);

#[repr(C)]
pub(super) struct Round {
    pub database: AtomicU32,
    pub ended: AtomicI64,
}

#[repr(C)]
pub(super) struct Board {
    /// That of the words for counting; 0 until they are made.
    segment: AtomicU32,
    /// These two are those of [`super::turn`].
    pub turn: AtomicI64,
    pub rounds: [Round; ROUNDS],
}

static BOARD: OnceLock<&Board> = OnceLock::new();
static WORDS: OnceLock<&[AtomicU64]> = OnceLock::new();

backend_local! {
    static FAILED_AT: Option<Instant>;
}

/// The structure of this name in the main shared memory. The first process to ask fills it with zeros and calls `prepare`.
///
/// # Safety
/// The name changes whenever the layout of `T` does.
pub(super) unsafe fn in_main_memory<T>(name: &CStr, prepare: impl FnOnce(*mut T)) -> *mut T {
    let mut found = false;
    // SAFETY: this is done under the lock that is meant for it, which an error releases.
    unsafe {
        pg_sys::LWLockAcquire(compat::addin_shmem_init_lock(), pg_sys::LWLockMode::LW_EXCLUSIVE);
        let shared = pg_sys::ShmemInitStruct(name.as_ptr(), size_of::<T>(), &mut found).cast::<T>();
        if !found {
            shared.write_bytes(0, 1);
            prepare(shared);
        }
        pg_sys::LWLockRelease(compat::addin_shmem_init_lock());
        shared
    }
}

/// It raises an error if there is no room.
pub(super) fn get() -> &'static Board {
    // SAFETY: the structure has only atomics, for which zero is a value, and lasts as long as the process.
    BOARD.get_or_init(|| unsafe { &*in_main_memory(c"pg_like_stats board 1", |_| ()) })
}

/// What `cell` holds, once `fill` has given it. It raises no error of its own.
fn lazily<T: Copy>(cell: &OnceLock<T>, fill: impl FnOnce() -> Option<T>) -> Option<T> {
    cell.get().copied().or_else(|| {
        let may_try = FAILED_AT.with(|failed| failed.borrow().is_none_or(|at| at.elapsed() > PAUSE_AFTER_FAILURE));
        let filled = (may_try && can_attempt()).then(|| attempt(fill).ok().flatten())?;
        FAILED_AT.with(|failed| failed.replace(filled.is_none().then(Instant::now)));
        filled.map(|filled| *cell.get_or_init(|| filled))
    })
}

pub(super) fn find() -> Option<&'static Board> {
    lazily(&BOARD, || Some(get()))
}

/// Attaches the segment, which is made with so many words if there is none.
fn attach(count: usize) -> Option<*mut pg_sys::dsm_segment> {
    let (handle, bytes) = (&get().segment, count * size_of::<AtomicU64>());
    // SAFETY: nobody else knows of the new segment until its handle is stored, and a stored one is pinned for good.
    unsafe {
        if handle.load(SeqCst) == 0 {
            super::system::has_shared_room(bytes).then_some(())?;
            let own = pg_sys::dsm_create(bytes, pg_sys::DSM_CREATE_NULL_IF_MAXSEGMENTS as _);
            (!own.is_null()).then_some(())?;
            pg_sys::dsm_segment_address(own).cast::<u8>().write_bytes(0, bytes);
            pg_sys::dsm_pin_segment(own);
            if handle.compare_exchange(0, pg_sys::dsm_segment_handle(own), SeqCst, SeqCst).is_ok() {
                return Some(own);
            }
            pg_sys::dsm_unpin_segment(pg_sys::dsm_segment_handle(own));
            pg_sys::dsm_detach(own);
        }
        Some(pg_sys::dsm_attach(handle.load(SeqCst))).filter(|segment| !segment.is_null())
    }
}

/// The words for counting, which start as zeros; or `None` if the memory cannot be had. `count` is always the same.
pub fn words(count: usize) -> Option<&'static [AtomicU64]> {
    // SAFETY: the mapping is pinned, and so lasts until the process exits. Nothing is counted once that has begun.
    unsafe {
        (!pg_sys::proc_exit_inprogress).then_some(())?;
        lazily(&WORDS, || {
            let segment = attach(count)?;
            let mapped = pg_sys::dsm_segment_map_length(segment) / size_of::<AtomicU64>();
            assert!(mapped >= count, "the board's name changes with the number of words");
            pg_sys::dsm_pin_mapping(segment);
            Some(std::slice::from_raw_parts(pg_sys::dsm_segment_address(segment).cast(), count))
        })
    }
}
