//! Works out where the number of rows that pass a condition now lies, for a summary's estimate and a profile's alike.
//!
//! They are the old rows that passed, less those that have gone, plus the new rows that pass. A sample of the new rows
//! bounds the last. The rows that have gone are taken to be much like the others, unless something shows otherwise.

use super::{COUNTING_ERROR, Drift};
use crate::evidence::Span;

/// With nothing to show it, the rows that pass may still have been going this many times as fast as the others.
pub(crate) const SURPRISE: f64 = 3.0;

/// What is known of a condition among the rows that have gone and come.
pub(crate) struct Turnover {
    /// The rows whose change has been seen, and those that only the table's count shows.
    pub seen: Drift,
    pub missed: Drift,
    /// The share of the deleted rows that passed, if they are known to be unlike the others.
    pub of_deleted: Option<Span>,
    /// The share of the inserted rows that pass.
    pub of_inserted: Span,
}

/// Allows for the error in a count of rows that was scaled up from some blocks.
pub(super) fn roughly(span: Span) -> Span {
    Span { least: span.least * (1.0 - COUNTING_ERROR), most: span.most * (1.0 + COUNTING_ERROR) }
}

impl Turnover {
    /// The span of the rows that pass now, from that of the rows which passed `before`.
    pub fn correct(&self, before: Span) -> Span {
        let Self { seen, missed, of_deleted, of_inserted } = *self;
        let kept = match of_deleted {
            Some(share) => before.minus(roughly(share.times(seen.deleted))),
            None => {
                let least_kept = (seen.kept / seen.rows_then().max(1.0)).powf(SURPRISE);
                before.minus(Span::up_to((before.least * (1.0 - least_kept)).min(seen.deleted)))
            }
        };
        let inserted = roughly(of_inserted.times(seen.inserted));
        kept.plus(inserted).minus(Span::up_to(missed.deleted)).plus(Span::up_to(missed.inserted))
    }
}
