//! The system's allocator, with a reserve for the time when that has run out.
//!
//! A failed allocation becomes an error, in [`crate::out_of_memory`]. But an error takes memory too, and some code
//! cannot unwind, such as a destructor or the inside of a thread pool. What those ask for is small. So a small request
//! that the system refuses gets a slot of the reserve, and some slots are kept for a thread that is raising an error.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::{Cell, UnsafeCell};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

const SLOT_BYTES: usize = 4096;
const SLOTS: usize = 128;
/// The others are for a thread that is raising an error.
const ORDINARY_SLOTS: usize = 64;

/// It is address space only: its pages are not touched unless memory runs out.
#[repr(align(4096))]
struct Reserve(UnsafeCell<[[u8; SLOT_BYTES]; SLOTS]>);

// SAFETY: a slot is used only by whoever has set its flag in `IS_TAKEN`.
unsafe impl Sync for Reserve {}

static RESERVE: Reserve = Reserve(UnsafeCell::new([[0; SLOT_BYTES]; SLOTS]));
static IS_TAKEN: [AtomicBool; SLOTS] = [const { AtomicBool::new(false) }; SLOTS];

thread_local! {
    /// Whether this thread may use every slot, as it may while it unwinds.
    pub static IS_RAISING: Cell<bool> = const { Cell::new(false) };
}

struct WithReserve;

#[global_allocator]
static ALLOCATOR: WithReserve = WithReserve;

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
    if layout.size().max(layout.align()) > SLOT_BYTES {
        return null_mut();
    }
    let allowed = if IS_RAISING.get() || std::thread::panicking() { SLOTS } else { ORDINARY_SLOTS };
    let free = IS_TAKEN[..allowed].iter().position(|is_taken| !is_taken.swap(true, SeqCst));
    free.map_or(null_mut(), |slot| RESERVE.0.get().cast::<u8>().wrapping_add(slot * SLOT_BYTES))
}

fn slot_of(pointer: *mut u8) -> Option<usize> {
    let slot = pointer.addr().wrapping_sub(RESERVE.0.get().addr()) / SLOT_BYTES;
    (slot < SLOTS).then_some(slot)
}

// SAFETY: memory comes from the system's allocator, or is a slot, which has one holder at a time and suits the layout.
unsafe impl GlobalAlloc for WithReserve {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        let pointer = unsafe { System.alloc(layout) };
        if pointer.is_null() { from_reserve(layout) } else { pointer }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        match slot_of(pointer) {
            Some(slot) => IS_TAKEN[slot].store(false, SeqCst),
            // SAFETY: what is not in the reserve came from the system.
            None => unsafe { System.dealloc(pointer, layout) },
        }
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises a live block and a valid new size; the copy fits both blocks.
        unsafe {
            let grown = if slot_of(old).is_some() { null_mut() } else { System.realloc(old, layout, size) };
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
