//! Raising errors and warnings, and reading an error that was caught.

use super::encoding::{is_utf8, printable};
use super::held::in_own_transaction;
use pgrx::pg_sys::panic::{CaughtError, ErrorReport, ErrorReportWithLevel};
use pgrx::{PgLogLevel, PgSqlErrorCode, PgTryBuilder, pg_sys};
use std::collections::HashSet;
use std::io::Write;
use std::panic::AssertUnwindSafe;

pub use PgSqlErrorCode::*;

/// The class of SQLSTATEs for a lack of memory, disk and the like.
const INSUFFICIENT_RESOURCES: &str = "53";

#[track_caller]
fn report(level: PgLogLevel, code: PgSqlErrorCode, message: &str, detail: &str, hint: &str) {
    let report = ErrorReport::new(code, printable(message), "pg_like_stats");
    report.set_detail(printable(detail)).set_hint(printable(hint)).report(level);
}

/// Raises an error. The `message` gives the fact, the `detail` its reason or consequence, and the `hint` what to do.
#[track_caller]
pub fn fail(code: PgSqlErrorCode, message: &str, detail: &str, hint: &str) -> ! {
    report(PgLogLevel::ERROR, code, message, detail, hint);
    unreachable!("an error does not return")
}

#[track_caller]
pub fn warn(message: &str, detail: &str, hint: &str) {
    report(PgLogLevel::WARNING, ERRCODE_WARNING, message, detail, hint);
}

/// Tells the client something that needs no alarm, with a `detail` and a `hint` if there is anything to do.
#[track_caller]
pub fn notice(message: &str, advice: Option<(&str, &str)>) {
    let (level, code) = (PgLogLevel::NOTICE, ERRCODE_SUCCESSFUL_COMPLETION);
    match advice {
        Some((detail, hint)) => report(level, code, message, detail, hint),
        None => ErrorReport::new(code, printable(message), "pg_like_stats").report(level),
    }
}

/// Writes a line to the server's log.
pub fn log(message: &str) {
    pgrx::log!("{}", printable(message));
}

/// Sends a message at the level DEBUG1, if anyone wants it and the transaction has not failed.
pub fn debug(message: impl FnOnce() -> String) {
    // SAFETY: they read the process's state.
    if unsafe { pg_sys::IsTransactionState() && pg_sys::message_level_is_interesting(pg_sys::DEBUG1 as _) } {
        pgrx::debug1!("{}", message());
    }
}

/// pgrx turns every error into a panic, and with `RUST_BACKTRACE` set would send the client a
/// backtrace with each. This keeps that for real panics.
pub fn trace_only_panics() {
    let previous = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.payload_as_str().is_some() {
            // It may be caught, and then this is the only trace of it.
            _ = writeln!(std::io::stderr(), "pg_like_stats {panic}");
        }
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
pub fn warn_once(message: &str, detail: &str, hint: &str) {
    if WARNED.with(|warned| warned.borrow_mut().insert(message.to_owned())) {
        warn(message, detail, hint);
    }
}

/// An error that was caught.
#[derive(Clone)]
pub struct Failure {
    pub code: PgSqlErrorCode,
    pub message: String,
    pub hint: Option<String>,
    /// Whether it asks for the statement or the transaction to end, and so must not be swallowed.
    pub(super) is_order_to_stop: bool,
}

impl Failure {
    fn of(caught: &CaughtError) -> Self {
        let (CaughtError::PostgresError(report)
        | CaughtError::ErrorReport(report)
        | CaughtError::RustPanic { ereport: report, .. }) = caught;
        // pgrx has read the message as UTF-8, so in any other encoding only its ASCII is still right.
        let legible = |c: char| if c.is_ascii() || is_utf8() { c } else { '?' };
        // A user's function may raise any code, and a foreign server may send any. The source file
        // tells those from the server's own.
        let is_order_to_stop = match report.sql_error_code() {
            ERRCODE_QUERY_CANCELED => report.file() == "postgres.c",
            ERRCODE_T_R_SERIALIZATION_FAILURE | ERRCODE_T_R_DEADLOCK_DETECTED => {
                !["pl_exec.c", "connection.c"].contains(&report.file())
            }
            _ => false,
        };
        Self {
            code: report.sql_error_code(),
            message: report.message().chars().map(legible).collect(),
            hint: report.hint().map(|hint| hint.chars().map(legible).collect()),
            is_order_to_stop,
        }
    }

    pub(super) fn out_of_memory() -> Self {
        Self { code: ERRCODE_OUT_OF_MEMORY, message: "out of memory".to_owned(), hint: None, is_order_to_stop: false }
    }

    pub fn sqlstate(&self) -> String {
        (0..5).map(|place| char::from(b'0' + (self.code as i32 >> (6 * place) & 0x3f) as u8)).collect()
    }

    /// Whether it came of a lock, or a lack of stack, memory or the like, and so may not happen again.
    pub fn is_transient(&self) -> bool {
        matches!(self.code, ERRCODE_LOCK_NOT_AVAILABLE | ERRCODE_STATEMENT_TOO_COMPLEX)
            || self.sqlstate().starts_with(INSUFFICIENT_RESOURCES)
    }
}

/// Runs `work` and catches its error. The caller must abort the (sub)transaction after one.
pub(super) fn catch<T>(work: impl FnOnce() -> T) -> Result<T, (Failure, Box<CaughtError>)> {
    // SAFETY: they are this process's own counters.
    let held = unsafe { (pg_sys::InterruptHoldoffCount, pg_sys::QueryCancelHoldoffCount) };
    let caught = |caught| {
        // The server resets them as it raises an error, but a panic under a lightweight lock does not.
        // SAFETY: as above.
        unsafe { (pg_sys::InterruptHoldoffCount, pg_sys::QueryCancelHoldoffCount) = held };
        Err((Failure::of(&caught), Box::new(caught)))
    };
    let (result, is_still_held) =
        in_own_transaction(|| PgTryBuilder::new(AssertUnwindSafe(|| Ok(work()))).catch_others(caught).execute());
    if is_still_held {
        // It would be a bug of ours. An ordinary error could not take the thing from its holder, so the connection ends.
        let message = "pg_like_stats still holds a table or a catalog row as its transaction ends";
        report(
            PgLogLevel::FATAL,
            ERRCODE_INTERNAL_ERROR,
            message,
            "Other connections are not harmed.",
            "Please report this.",
        );
    }
    result
}
