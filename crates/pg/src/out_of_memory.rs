//! Makes running out of memory an ordinary error, whoever has asked for the memory.
//!
//! Rust aborts when an allocation fails, and PostgreSQL answers an abort by restarting every connection. A hook has the
//! thread unwind instead, with the [allocator's reserve](crate::allocator) to do it on.
//!
//! An error of the server's needs room too. pgrx copies it to turn it into a panic, and the process crashes if that copy
//! fails. So we hold some spare address space, and give it up when an error is raised while memory is short. No work
//! begins without it.

use super::errors::*;
use super::system::{Room, has_room};
use crate::allocator::IS_RAISING;
use pgrx::pg_sys;
use std::alloc::Layout;
use std::cell::Cell;
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::ptr::null_mut;

/// A memory context that needs a new block makes do with 1 MB, and `malloc` adds its own margin.
pub(super) const BLOCK_BYTES: usize = (1024 + 256) << 10;

/// What a build's thread unwinds with, for it may not call the server.
pub struct OutOfMemory;

thread_local! {
    static IS_BACKEND: Cell<bool> = const { Cell::new(false) };
    /// With a destructor, its first use would allocate.
    static SPARE: ManuallyDrop<Cell<Option<Room>>> = const { ManuallyDrop::new(Cell::new(None)) };
}

/// The server calls the functions in `error_context_stack` as it raises an error. This one stays at the bottom.
pub(super) static mut CALLBACK: pg_sys::ErrorContextCallback =
    pg_sys::ErrorContextCallback { previous: null_mut(), callback: Some(on_message), arg: null_mut() };

pub fn install() {
    IS_BACKEND.set(true);
    std::alloc::set_alloc_error_hook(on_failed_allocation);
    prepare();
}

fn make_room_for_error() {
    IS_RAISING.set(true);
    SPARE.with(|spare| spare.set(None));
}

unsafe extern "C-unwind" fn on_message(_: *mut c_void) {
    if !has_room(BLOCK_BYTES) {
        make_room_for_error();
    }
}

fn on_failed_allocation(_: Layout) {
    if IS_BACKEND.get() {
        raise();
    }
    std::panic::resume_unwind(Box::new(OutOfMemory));
}

pub(super) fn raise() -> ! {
    make_room_for_error();
    let hint = "Lower maintenance_work_mem or max_size for a build, or give the server more memory.";
    fail(ERRCODE_OUT_OF_MEMORY, "out of memory", "The system has refused a request of pg_like_stats.", hint)
}

/// Makes ready for an error. Returns `false` if memory is too short for that, and then no work may begin.
pub fn prepare() -> bool {
    // SAFETY: the stack's entries are live, and each is taken off by making its `previous` the top. So an entry below
    // all others is never in the way, and this one is static.
    unsafe {
        let mut link = &raw mut pg_sys::error_context_stack;
        while !(*link).is_null() && *link != &raw mut CALLBACK {
            link = &raw mut (**link).previous;
        }
        *link = &raw mut CALLBACK;
    }
    let room = SPARE.with(|spare| spare.take()).or_else(|| Room::take(BLOCK_BYTES));
    let is_ready = room.is_some();
    SPARE.with(|spare| spare.set(room));
    IS_RAISING.set(!is_ready);
    is_ready
}

/// Makes ready for an error, or raises one. Each SQL function begins with this.
pub fn require_room() {
    if !prepare() {
        raise();
    }
}
