//! One row of advice.

use pgrx::pg_sys::Oid;

#[derive(Clone)]
pub struct Suggestion {
    /// `None` for advice on the whole database.
    pub relation: Option<Oid>,
    pub col: Option<String>,
    pub reason: String,
    /// `None` if no statement would help, or none is safe to run unread.
    pub statement: Option<String>,
    /// Roughly the time that it might have saved the queries that were planned. It only decides the order.
    pub worth: f64,
    /// Whether the statement needs `pg_trgm`.
    pub needs_trigrams: bool,
}

/// What statistics might save, as a share of the time of their queries. They change only some plans, and a larger budget
/// only some of their estimates.
pub const SHARE_OF_SUMMARY: f64 = 0.3;
pub const SHARE_OF_REFINEMENT: f64 = 0.1;
/// Tidying saves no query anything, and comes last.
pub const WORTH_OF_TIDYING: f64 = -1.0;

/// As in "3 queries".
pub fn count(number: u64, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}
