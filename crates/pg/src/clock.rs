//! Times as the server has them, in microseconds since the year 2000.

use pgrx::pg_sys;

pub const SECOND: i64 = 1_000_000;

pub fn now() -> i64 {
    // SAFETY: it reads the system's clock.
    unsafe { pg_sys::GetCurrentTimestamp() }
}

/// No snapshot of this transaction's is older.
pub fn transaction_start() -> i64 {
    // SAFETY: it reads the transaction's state.
    unsafe { pg_sys::GetCurrentTransactionStartTimestamp() }
}
