//! Raising errors and warnings, and surviving errors.

use crate::text::encoding::{is_utf8, printable};
use pgrx::pg_sys::panic::{CaughtError, ErrorReport, ErrorReportWithLevel};
use pgrx::{PgLogLevel, PgSqlErrorCode, PgTryBuilder, pg_sys};
use std::collections::HashSet;
use std::panic::AssertUnwindSafe;

pub use PgSqlErrorCode::*;

#[track_caller]
fn report(level: PgLogLevel, code: PgSqlErrorCode, message: &str, hint: &str) {
    ErrorReport::new(code, printable(message), "pg_like_stats").set_hint(printable(hint)).report(level);
}

#[track_caller]
pub fn fail(code: PgSqlErrorCode, message: &str, hint: &str) -> ! {
    report(PgLogLevel::ERROR, code, message, hint);
    unreachable!("an error does not return")
}

#[track_caller]
pub fn warn(message: &str, hint: &str) {
    report(PgLogLevel::WARNING, ERRCODE_WARNING, message, hint);
}

/// pgrx turns every error into a panic, and with `RUST_BACKTRACE` set would send the client a
/// backtrace with each. This keeps that for real panics.
pub fn trace_only_panics() {
    let previous = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.payload().is::<CaughtError>() && !panic.payload().is::<ErrorReportWithLevel>() {
            previous(panic);
        }
    }));
}

super::backend_local! {
    static WARNED: HashSet<String>;
}

/// Warns unless this connection has already had this warning.
#[track_caller]
pub fn warn_once(message: &str, hint: &str) {
    if WARNED.with(|warned| warned.borrow_mut().insert(message.to_owned())) {
        warn(message, hint);
    }
}

#[derive(Clone)]
pub struct Failure {
    pub code: PgSqlErrorCode,
    pub message: String,
}

fn failure(caught: &CaughtError) -> Failure {
    let (CaughtError::PostgresError(report)
    | CaughtError::ErrorReport(report)
    | CaughtError::RustPanic { ereport: report, .. }) = caught;
    // pgrx has read the message as UTF-8, so in any other encoding only its ASCII is still right.
    let legible = |c: char| if c.is_ascii() || is_utf8() { c } else { '?' };
    Failure { code: report.sql_error_code(), message: report.message().chars().map(legible).collect() }
}

/// Runs `work` and catches its error. The caller must abort the (sub)transaction after one.
pub fn catch<T>(work: impl FnOnce() -> T) -> Result<T, (Failure, Box<CaughtError>)> {
    PgTryBuilder::new(AssertUnwindSafe(|| Ok(work())))
        .catch_others(|caught| Err((failure(&caught), Box::new(caught))))
        .execute()
}

/// Whether [`attempt`] can be used now: a parallel operation allows no subtransaction.
pub fn can_attempt() -> bool {
    // SAFETY: they read the transaction's state.
    unsafe { !pg_sys::IsInParallelMode() && pg_sys::ActiveSnapshotSet() }
}

/// Runs `work` in a subtransaction, which an error rolls back. A request to stop the statement or
/// the transaction is passed on.
pub fn attempt<T>(work: impl FnOnce() -> T) -> Result<T, Failure> {
    // SAFETY: this is the sequence that PL/pgSQL uses for an exception block.
    let result = unsafe {
        let (context, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        pg_sys::CurrentMemoryContext = context;
        let result = catch(work);
        if result.is_ok() {
            pg_sys::ReleaseCurrentSubTransaction()
        } else {
            pg_sys::RollbackAndReleaseCurrentSubTransaction()
        }
        (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) = (context, owner);
        result
    };
    result.map_err(|(failure, caught)| match failure.code {
        ERRCODE_QUERY_CANCELED | ERRCODE_T_R_SERIALIZATION_FAILURE | ERRCODE_T_R_DEADLOCK_DETECTED => caught.rethrow(),
        _ => failure,
    })
}

impl Failure {
    pub fn sqlstate(&self) -> String {
        (0..5).map(|place| char::from(b'0' + (self.code as i32 >> (6 * place) & 0x3f) as u8)).collect()
    }
}
