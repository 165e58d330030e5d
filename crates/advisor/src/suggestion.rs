//! One row of advice.

use pgrx::pg_sys::Oid;

#[derive(Clone)]
pub struct Suggestion {
    pub relation: Oid,
    pub col: Option<String>,
    pub reason: String,
    /// `None` if no statement would help, or none is safe to run unread.
    pub statement: Option<String>,
    /// Roughly the cost that it might have saved the queries that were planned. It only decides the order.
    pub worth: f64,
    /// Whether the statement needs `pg_trgm`.
    pub needs_trigrams: bool,
}

/// What a suggestion might save, as a share of the cost of the scans that it is for. An index can save nearly all of it.
/// Statistics change only some plans, and a larger budget only some of their estimates.
pub const SHARE_OF_INDEX: f64 = 1.0;
pub const SHARE_OF_SUMMARY: f64 = 0.3;
pub const SHARE_OF_REFINEMENT: f64 = 0.1;
/// Tidying saves no query anything, and comes last.
pub const WORTH_OF_TIDYING: f64 = -1.0;

/// As in "3 queries".
pub fn count(number: u64, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

/// As in "was planned once".
pub fn times(number: u64) -> String {
    if number == 1 { "once".to_owned() } else { format!("{number} times") }
}
