//! The borders between the server's C code and ours.
//!
//! The server raises an error with `longjmp`, which must never pass over a Rust frame that has
//! something to drop. Two rules keep it from doing so.
//!
//! - Every call into the server catches the jump and turns it into a panic. pgrx does this for the
//!   functions that it binds, and [`verbatim`] does it for calls that may run a user's code.
//! - Every function that the server calls does its work inside [`entry`], or under pgrx's own
//!   guard, which turn the panic back into an error. Rust never calls such a function itself.

use super::{held, out_of_memory};
use pgrx::pg_sys::{self, panic::pgrx_extern_c_guard};
use std::any::Any;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;

/// The stack that our own work in the planner may take, beside what stock PostgreSQL takes there.
const STACK_BYTES: usize = 48 << 10;

/// An error of the server's with all its fields, in the memory context in which it was caught.
pub struct Caught(NonNull<pg_sys::ErrorData>);

// SAFETY: a panic's payload must be `Send`, but this one is raised and caught on the main thread.
unsafe impl Send for Caught {}

/// Calls into the server, such that an error reaches the user exactly as it was raised. pgrx keeps
/// only some of an error's fields, and only the SQLSTATEs that it knows.
///
/// # Safety
/// `call` does nothing but call a function of the server, and holds nothing that must be dropped.
/// The current memory context outlasts the innermost [`entry`].
pub(super) unsafe fn verbatim<T>(call: impl FnOnce() -> T) -> T {
    // SAFETY: this is the sequence of `PG_TRY` and `PG_CATCH`. The jump passes only over `call`.
    unsafe {
        let (memory, handler, context) =
            (pg_sys::CurrentMemoryContext, pg_sys::PG_exception_stack, pg_sys::error_context_stack);
        let mut result = MaybeUninit::uninit();
        let jumped = cee_scape::call_with_sigsetjmp(false, |buffer| {
            pg_sys::PG_exception_stack = std::ptr::from_ref(buffer).cast_mut().cast();
            result.write(call());
            0
        });
        (pg_sys::PG_exception_stack, pg_sys::error_context_stack) = (handler, context);
        if jumped == 0 {
            return result.assume_init();
        }
        pg_sys::CurrentMemoryContext = memory;
        let error = Caught(NonNull::new_unchecked(pg_sys::CopyErrorData()));
        pg_sys::FlushErrorState();
        resume_unwind(Box::new(error))
    }
}

/// Runs `work` for the server, and raises as an error whatever unwinds out of it.
///
/// # Safety
/// The caller was called by the server, and holds nothing that must be dropped.
#[inline(always)]
pub(super) unsafe fn entry<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: as the caller promises.
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| unsafe { raise(payload) })
}

/// # Safety
/// As for [`entry`].
#[cold]
unsafe fn raise(payload: Box<dyn Any + Send>) -> ! {
    unsafe extern "C-unwind" {
        fn ReThrowError(error: *mut pg_sys::ErrorData) -> !;
    }
    let error = match payload.downcast::<Caught>() {
        Ok(caught) => caught.0,
        // SAFETY: as the caller promises.
        Err(payload) => unsafe { pgrx_extern_c_guard(|| resume_unwind(payload)) },
    };
    // SAFETY: as the caller promises; the payload has been dropped by now.
    unsafe { ReThrowError(error.as_ptr()) }
}

/// Whether a panic is a failed check of ours, and not an error on its way to the server.
fn is_bug(payload: &(dyn Any + Send)) -> bool {
    payload.is::<&str>() || payload.is::<String>()
}

/// Runs `work`, which must take nothing of the server's that only an abort releases. `None` if a check has failed in it.
#[inline(always)]
pub fn catch_bug<T>(work: impl FnOnce() -> T) -> Option<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => Some(result),
        Err(payload) if is_bug(&*payload) => None,
        Err(error) => resume_unwind(error),
    }
}

/// [`entry`] for work that the query can do without. A panic there is a bug of ours, and gives a
/// warning and the default result. An error of the server's is raised, for only an abort cleans up after it.
/// For the same reason, so is a panic that has passed over an open table or the like. While memory is too short to
/// raise an error safely, the work is left out.
///
/// # Safety
/// As for [`entry`].
pub(super) unsafe fn optional_entry<T: Default>(work: impl FnOnce() -> T) -> T {
    if !out_of_memory::prepare() {
        return T::default();
    }
    let survive_panic = || {
        // SAFETY: it reads a variable.
        let (memory, abandoned) = (unsafe { pg_sys::CurrentMemoryContext }, held::abandoned());
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
            if !is_bug(&*payload) || held::abandoned() != abandoned {
                resume_unwind(payload);
            }
            // SAFETY: it is the context in which the server has called us.
            unsafe { pg_sys::CurrentMemoryContext = memory };
            super::errors::warn_once(
                "pg_like_stats failed while a query was being planned",
                "The query is not harmed.",
                "The server's log has the details; please report them.",
            );
            T::default()
        })
    };
    // SAFETY: as the caller promises.
    unsafe { entry(survive_panic) }
}

/// Keeps `value` until `context` is reset, which happens after an error too. Dropping it must not panic.
///
/// # Safety
/// `context` is a memory context.
pub(super) unsafe fn keep_in<T>(context: pg_sys::MemoryContext, value: T) -> *mut T {
    unsafe extern "C-unwind" fn free<T>(value: *mut std::ffi::c_void) {
        // SAFETY: it is the box below, and the server calls this once. A fatal error does not unwind, so at the exit
        // our frames may still be using the value.
        unsafe {
            if !pg_sys::proc_exit_inprogress {
                entry(|| drop(Box::from_raw(value.cast::<T>())));
            }
        }
    }
    // SAFETY: the callback is allocated in the context that runs it.
    unsafe {
        let callback = pg_sys::MemoryContextAlloc(context, size_of::<pg_sys::MemoryContextCallback>()).cast();
        let value = Box::into_raw(Box::new(value));
        *callback =
            pg_sys::MemoryContextCallback { func: Some(free::<T>), arg: value.cast(), next: std::ptr::null_mut() };
        pg_sys::MemoryContextRegisterResetCallback(context, callback);
        value
    }
}

/// Whether we can work here without bringing a query nearer to `max_stack_depth` than is safe.
pub fn has_stack_room() -> bool {
    // They cannot fail, and are called so often that pgrx's guard would show in the time of planning.
    unsafe extern "C-unwind" {
        fn set_stack_base() -> *mut std::ffi::c_char;
        fn restore_stack_base(base: *mut std::ffi::c_char);
    }
    // SAFETY: setting the stack's base is the only way to read it, and it is put back at once.
    let (base, limit_kb) = unsafe {
        let base = set_stack_base();
        restore_stack_base(base);
        (base.addr(), pg_sys::max_stack_depth as usize)
    };
    base.abs_diff((&raw const limit_kb).addr()) + STACK_BYTES < limit_kb << 10
}
