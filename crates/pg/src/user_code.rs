//! Keeps another role's code from running while an expression is parsed or simplified.
//!
//! Neither step seems to run anything, but both can. The input function of a constant such as `'{1}'::domain[]` tests
//! the domain's CHECK, and a call with constant arguments is replaced by its result. Either way the executor compiles an
//! expression, and first announces each of its functions to `object_access_hook`.

use super::errors::*;
use super::planner::hooks;
use super::{names, rights};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, ObjectAccessType, Oid};
use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

static IS_FORBIDDEN: AtomicBool = AtomicBool::new(false);
/// Other roles' functions may not run in a planning that is deeper than this.
static FREE_DEPTH: AtomicU32 = AtomicU32::new(u32::MAX);
static PREVIOUS_HOOK: OnceLock<pg_sys::object_access_hook_type> = OnceLock::new();

/// Only a superuser can declare a compiled function. One that is not `IMMUTABLE` may still use its caller's rights, as
/// `pg_read_file` does.
fn is_trusted(function: &super::Function) -> bool {
    function.is_immutable && (function.is_compiled || function.owner == super::current_user())
}

fn is_anothers(function: &super::Function) -> bool {
    function.owner != super::current_user() && !rights::is_superuser(function.owner)
}

#[pg_guard]
unsafe extern "C-unwind" fn on_access(
    access: ObjectAccessType::Type,
    class: Oid,
    object: Oid,
    column: c_int,
    argument: *mut c_void,
) {
    if let Some(Some(previous)) = PREVIOUS_HOOK.get() {
        // SAFETY: it gets the arguments that the server gave.
        unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| previous(access, class, object, column, argument)) };
    }
    if access != ObjectAccessType::OAT_FUNCTION_EXECUTE {
        return;
    }
    if hooks::depth() > FREE_DEPTH.load(Relaxed)
        && super::function(object).is_none_or(|function| is_anothers(&function))
    {
        fail(
            ERRCODE_INSUFFICIENT_PRIVILEGE,
            &format!(
                "planning a query on the table would run the function {}",
                names::function(object).unwrap_or_default()
            ),
            "It belongs to another role, and would run with your rights.",
            "If you trust it, use EXPLAIN or explain_like_stats().",
        );
    }
    if IS_FORBIDDEN.load(Relaxed) && !super::function(object).is_some_and(|function| is_trusted(&function)) {
        fail(
            ERRCODE_INSUFFICIENT_PRIVILEGE,
            &format!("reading the expression would run the function {}", names::function(object).unwrap_or_default()),
            "The expression may be another role's, and the function would run with your rights.",
            "Give a column's name, or an expression as the view like_stats shows it.",
        );
    }
}

fn install() {
    // SAFETY: hooks are set on the main thread. This one stays, for another library may chain to it.
    PREVIOUS_HOOK.get_or_init(|| unsafe { std::ptr::replace(&raw mut pg_sys::object_access_hook, Some(on_access)) });
}

/// Runs `work`, which raises an error where planning one of its queries would have run another role's function, as it does
/// for a call with constant arguments in an index, a constraint or a policy.
pub fn forbid_in_planning<T>(work: impl FnOnce() -> T) -> T {
    struct Outer(u32);
    impl Drop for Outer {
        fn drop(&mut self) {
            FREE_DEPTH.store(self.0, Relaxed);
        }
    }
    install();
    let _outer = Outer(FREE_DEPTH.fetch_min(hooks::depth(), Relaxed));
    work()
}

/// Runs `work`, which raises an error where it would have run a function that the current user has no reason to trust.
pub fn forbid<T>(work: impl FnOnce() -> T) -> T {
    /// Puts the outer state back, after an error too.
    struct Outer(bool);
    impl Drop for Outer {
        fn drop(&mut self) {
            IS_FORBIDDEN.store(self.0, Relaxed);
        }
    }
    install();
    let _outer = Outer(IS_FORBIDDEN.swap(true, Relaxed));
    work()
}
