//! Keeps a build that runs out of memory from taking the server down.
//!
//! Rust aborts when an ordinary allocation fails, and PostgreSQL answers an abort by restarting
//! every connection. The large allocations of a build are fallible. For the many small ones there
//! is a reserve: the first use of it raises a flag, and the build stops with an ordinary error.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering::SeqCst};

/// Address space only: its pages are not touched unless memory runs out.
const RESERVE_BYTES: usize = 32 << 20;
/// No allocation that cannot fail is larger.
const LARGEST_FROM_RESERVE: usize = 4 << 20;
/// [`USED`] counts live allocations from this bit up, and bytes below it.
const ONE_LIVE: usize = 1 << 32;

static RESERVE: AtomicPtr<u8> = AtomicPtr::new(null_mut());
static USED: AtomicUsize = AtomicUsize::new(0);
static RAN_OUT: AtomicBool = AtomicBool::new(false);

struct WithReserve;

#[global_allocator]
static ALLOCATOR: WithReserve = WithReserve;

/// Sets the reserve aside and lowers the flag. Returns whether there was memory for it.
pub fn prepare() -> bool {
    RAN_OUT.store(false, SeqCst);
    if RESERVE.load(SeqCst).is_null() {
        // SAFETY: the layout is not empty.
        RESERVE.store(unsafe { System.alloc(Layout::new::<[u8; RESERVE_BYTES]>()) }, SeqCst);
    }
    !RESERVE.load(SeqCst).is_null()
}

pub fn ran_out() -> bool {
    RAN_OUT.load(SeqCst)
}

/// Hands freed memory back to the system, so that a connection does not keep a build's.
pub fn release() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it only frees what is unused.
    unsafe {
        libc::malloc_trim(0);
    }
}

#[cold]
fn from_reserve(layout: Layout) -> *mut u8 {
    RAN_OUT.store(true, SeqCst);
    let (reserve, bytes) = (RESERVE.load(SeqCst), layout.size() + layout.align());
    if reserve.is_null() || bytes > LARGEST_FROM_RESERVE {
        return null_mut();
    }
    let take = |used: usize| (used % ONE_LIVE + bytes <= RESERVE_BYTES).then_some(used + bytes + ONE_LIVE);
    USED.fetch_update(SeqCst, SeqCst, take).map_or(null_mut(), |used| {
        reserve.wrapping_add(used % ONE_LIVE).map_addr(|start| start.next_multiple_of(layout.align()))
    })
}

fn is_reserved(pointer: *mut u8) -> bool {
    let reserve = RESERVE.load(SeqCst);
    !reserve.is_null() && pointer.addr().wrapping_sub(reserve.addr()) < RESERVE_BYTES
}

// SAFETY: memory comes from the system's allocator, or is a part of the reserve that is handed out
// once and not reused until all such parts have been freed.
unsafe impl GlobalAlloc for WithReserve {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        let pointer = unsafe { System.alloc(layout) };
        if pointer.is_null() { from_reserve(layout) } else { pointer }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        if is_reserved(pointer) {
            _ = USED.fetch_update(SeqCst, SeqCst, |used| Some(if used < 2 * ONE_LIVE { 0 } else { used - ONE_LIVE }));
        } else {
            // SAFETY: what is not in the reserve came from the system.
            unsafe { System.dealloc(pointer, layout) }
        }
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises a live block and a valid new size; the copy fits both blocks.
        unsafe {
            let grown = if is_reserved(old) { null_mut() } else { System.realloc(old, layout, size) };
            if !grown.is_null() {
                return grown;
            }
            let new = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !new.is_null() {
                new.copy_from_nonoverlapping(old, layout.size().min(size));
                self.dealloc(old, layout);
            }
            new
        }
    }
}
