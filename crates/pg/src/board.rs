//! The words that all connections share without a lock, and without a preload.
//!
//! They are two segments of dynamic shared memory, each of which is made when it is first wanted and lasts until the
//! server stops: the small [`Board`], and the many words for counting. A file holds each one's handle. The main shared
//! memory would not do, for one statement that overflows the lock table takes all its spare room for good.

use super::system::{has_shared_room, own_directory};
use super::transaction::{attempt, can_attempt};
use super::{backend_local, compat, errors::*};
use pgrx::pg_sys;
use std::fs;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

/// The databases whose last round of refreshes is remembered.
const ROUNDS: usize = 256;
/// The databases that the launcher can know of.
const DATABASES: usize = 1024;
/// How long a connection that was refused shared memory does without.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(60);

#[repr(C)]
pub(super) struct Round {
    pub database: AtomicU32,
    pub ended: AtomicI64,
}

#[repr(C)]
pub(super) struct Board {
    /// These two are those of [`super::turn`].
    pub turn: AtomicI64,
    pub rounds: [Round; ROUNDS],
    /// Those that are known to have the extension; 0 is a free place.
    pub databases: [AtomicU32; DATABASES],
    /// No less than the size of all [`super::shared_files`].
    pub file_bytes: AtomicU64,
}

static BOARD: OnceLock<&Board> = OnceLock::new();
static WORDS: OnceLock<&[AtomicU64]> = OnceLock::new();

backend_local! {
    static FAILED_AT: Option<Instant>;
}

/// The segment whose handle is in `file`, or else a new one of zeros.
///
/// # Safety
/// No other process is doing the same.
unsafe fn attach_or_create(file: &std::path::Path, bytes: usize) -> Option<*mut pg_sys::dsm_segment> {
    // SAFETY: a handle is written only for a pinned segment. Nobody else knows of the new one until then.
    unsafe {
        if let Some(handle) = fs::read_to_string(file).ok().and_then(|text| text.parse().ok()) {
            // The file may have outlasted a crash, and the segment has not.
            let segment = pg_sys::dsm_attach(handle);
            if !segment.is_null() {
                return Some(segment);
            }
        }
        let segment = pg_sys::dsm_create(bytes, pg_sys::DSM_CREATE_NULL_IF_MAXSEGMENTS as _);
        if segment.is_null() {
            return None;
        }
        pg_sys::dsm_segment_address(segment).cast::<u8>().write_bytes(0, bytes);
        pg_sys::dsm_pin_segment(segment);
        let handle = pg_sys::dsm_segment_handle(segment);
        if fs::create_dir_all(own_directory()).and_then(|()| fs::write(file, handle.to_string())).is_err() {
            pg_sys::dsm_unpin_segment(handle);
            pg_sys::dsm_detach(segment);
            return None;
        }
        Some(segment)
    }
}

/// The start of the segment with this name, which stays mapped until the process exits. The name must change whenever
/// the size or the layout does.
fn segment(name: &str, bytes: usize) -> Option<*mut u8> {
    let file = own_directory().join(name);
    if !file.exists() && !has_shared_room(bytes) {
        return None;
    }
    // SAFETY: this is done under the lock that is meant for it, which an error releases.
    unsafe {
        pg_sys::LWLockAcquire(compat::addin_shmem_init_lock(), pg_sys::LWLockMode::LW_EXCLUSIVE);
        let segment = attach_or_create(&file, bytes);
        pg_sys::LWLockRelease(compat::addin_shmem_init_lock());
        let segment = segment.filter(|&segment| pg_sys::dsm_segment_map_length(segment) >= bytes)?;
        pg_sys::dsm_pin_mapping(segment);
        Some(pg_sys::dsm_segment_address(segment).cast())
    }
}

/// What `cell` holds, once `fill` has given it. It raises no error of its own.
fn lazily<T: Copy>(cell: &OnceLock<T>, fill: impl FnOnce() -> Option<T>) -> Option<T> {
    // SAFETY: it reads a variable. An exiting process detaches its segments.
    if unsafe { pg_sys::proc_exit_inprogress } {
        return None;
    }
    if let Some(&known) = cell.get() {
        return Some(known);
    }
    let is_pausing = FAILED_AT.with(|failed| failed.borrow().is_some_and(|at| at.elapsed() < PAUSE_AFTER_FAILURE));
    if is_pausing || !can_attempt() {
        return None;
    }
    let filled = attempt(fill).ok().flatten();
    FAILED_AT.with(|failed| failed.replace(filled.is_none().then(Instant::now)));
    filled.map(|filled| *cell.get_or_init(|| filled))
}

fn attach_board() -> Option<&'static Board> {
    // SAFETY: the structure has only atomics, for which zero is a value.
    segment("board 1", size_of::<Board>()).map(|start| unsafe { &*start.cast() })
}

/// `None` if the memory cannot be had.
pub(super) fn find() -> Option<&'static Board> {
    lazily(&BOARD, attach_board)
}

/// For a background process, which cannot do without it.
pub(super) fn get() -> &'static Board {
    BOARD.get_or_init(|| {
        attach_board().unwrap_or_else(|| {
            fail(
                ERRCODE_INSUFFICIENT_RESOURCES,
                "pg_like_stats could not get its shared memory",
                "Statistics are not refreshed in the background.",
                "Make room in /dev/shm, and on the disk of the data directory.",
            )
        })
    })
}

/// The words for counting, which start as zeros; or `None` if the memory cannot be had. `count` is always the same.
pub fn words(count: usize) -> Option<&'static [AtomicU64]> {
    lazily(&WORDS, || {
        let start = segment("counts 2", count * size_of::<AtomicU64>())?;
        // SAFETY: the segment is aligned, and has that many words.
        Some(unsafe { std::slice::from_raw_parts(start.cast(), count) })
    })
}
