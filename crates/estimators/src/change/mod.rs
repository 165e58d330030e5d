//! Brings an estimate up to date with a table that has changed since its summary was built.
//!
//! The caller reads a few blocks and reports a [`Survey`]: how many rows have gone and come, with a
//! [`Sample`] of each. The values that have gone are known from the build's [`traces`]. From that,
//! [`Change::new`] works out how much of the *column* has changed, for an update of another column
//! makes a row go and come with the same value. [`Change::update`] then tries a condition on the
//! samples, and on the lists of a newer ANALYZE. A profile tries one on whole [`rows`]. Either has the findings
//! [`correct`] its estimate.

mod analyzed;
pub(crate) mod correct;
mod filter;
mod marks;
mod rows;
mod sample;
mod traces;
mod update;

pub use analyzed::Analyzed;
pub use marks::Marks;
pub use rows::{Cell, RowSample};
pub(crate) use sample::Tried;
pub use sample::{Sample, Value};
pub use traces::{TracedRow, Tracer, Traces};

use crate::Alphabet;
use serde::{Deserialize, Serialize};
use std::cell::OnceCell;

/// Past this share changed, a summary is not used.
const STALE: f64 = 0.5;
/// Counts of rows that are scaled up from some blocks may be off by this share.
const COUNTING_ERROR: f64 = 0.2;
/// Evenly spaced probes cannot miss a change to more than this share of a table.
const MOST_MISSED: f64 = 0.125;

/// A row's part of the *fingerprint* of a column, which is the sum over its rows, modulo 2⁶⁴. It is stored.
pub fn fingerprint_of(value: Option<&[u8]>) -> u64 {
    value.map_or(1, xxhash_rust::xxh3::xxh3_64)
}

/// Estimated rows, since the last build or refresh. An update counts as a delete and an insert.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Drift {
    pub kept: f64,
    pub deleted: f64,
    pub inserted: f64,
}

impl Drift {
    pub fn rows_then(&self) -> f64 {
        self.kept + self.deleted
    }

    pub fn rows_now(&self) -> f64 {
        self.kept + self.inserted
    }

    pub fn changed_rows(&self) -> f64 {
        self.deleted + self.inserted
    }

    /// The share, of all rows then or now, that are not in both.
    pub fn share(&self) -> f64 {
        self.changed_rows() / (self.kept + self.changed_rows()).max(1.0)
    }

    pub fn is_stale(&self) -> bool {
        self.share() > STALE
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            kept: self.kept + other.kept,
            deleted: self.deleted + other.deleted,
            inserted: self.inserted + other.inserted,
        }
    }
}

/// What reading some blocks of a table has shown.
#[derive(Default, Serialize, Deserialize)]
pub struct Survey {
    /// The rows, whatever their values.
    pub rows: Drift,
    /// Whether every block was read, so that those counts are exact.
    pub is_complete: bool,
    /// The rows that a newer ANALYZE has counted, and how far off that may be.
    pub counted: Option<(f64, f64)>,
    pub kept: Sample,
    pub deleted: Sample,
    pub inserted: Sample,
    /// The same as whole rows, where the statistics are of several columns.
    pub new_rows: RowSample,
    /// The share of the inserted rows whose values the column did not hold.
    pub new_share: f64,
    /// The marks of all the values then, if they are known.
    #[serde(skip)]
    pub marks: Option<Marks>,
    /// The column's statistics, if they are newer than the summary.
    pub analyzed: Option<Analyzed>,
}

/// Connections share it as bytes, which do not outlast the server.
#[derive(Serialize, Deserialize)]
pub struct Change {
    survey: Survey,
    values: Drift,
    /// Changes that the table's count shows and the survey has missed.
    missed: Drift,
    /// For the characters of the samples.
    #[serde(skip)]
    alphabet: OnceCell<Alphabet>,
}

impl Survey {
    /// By how many rows the table has grown, and the changes that the survey must have missed.
    fn growth(&self) -> (f64, Drift) {
        let Drift { deleted, inserted, .. } = self.rows;
        let error = if self.is_complete { 0.0 } else { COUNTING_ERROR * deleted.max(inserted) };
        let seen = Some(inserted - deleted).filter(|growth| growth.abs() > error).unwrap_or(0.0);
        let (rows, count_error) = match self.counted {
            Some(counted) if !self.is_complete => counted,
            _ => return (seen, Drift::default()),
        };
        let counted = Some(rows - self.rows.rows_then()).filter(|growth| growth.abs() > count_error).unwrap_or(0.0);
        let unexplained = counted - (inserted - deleted);
        if unexplained.abs() <= error + count_error {
            return (if counted == 0.0 && count_error > 0.0 { seen } else { counted }, Drift::default());
        }
        // It is the most that may have been missed, and the survey's own count is rough.
        let missed =
            (unexplained.abs() + self.inserted.block_error() * inserted).min(MOST_MISSED * self.rows.rows_then());
        // A count that is too high for the survey may only be older than some deletes.
        let (deleted, inserted) = if unexplained < 0.0 { (missed, 0.0) } else { (0.0, missed.min(counted.max(0.0))) };
        (seen, Drift { kept: 0.0, deleted, inserted })
    }
}

impl Change {
    pub fn new(mut survey: Survey) -> Self {
        // A change is cached, and has no further use for the marks.
        let marks_then = survey.marks.take();
        let (growth, missed) = survey.growth();
        let mut values = survey.rows;
        if survey.rows.changed_rows() > 0.0 {
            let [deleted, inserted] = [&survey.deleted, &survey.inserted].map(Sample::marks);
            // A row that has gone and come may have kept its value, unless that is new or the values look different.
            let rewritten = survey.rows.deleted.min(survey.rows.inserted);
            let by_looks = deleted.changed_share(&inserted) * rewritten + growth.max(0.0);
            let by_marks = marks_then.map_or(0.0, |all| inserted.rows_beyond(survey.rows.inserted, &all));
            values.inserted = by_looks.max(by_marks).max(survey.new_share * survey.rows.inserted);
            values.deleted = (values.inserted - growth).clamp(0.0, survey.rows.deleted);
            values.kept = survey.rows.rows_then() - values.deleted;
        }
        Self { survey, values, missed, alphabet: OnceCell::new() }
    }

    /// The rows that have gone and come, whatever their values.
    pub fn rows(&self) -> Drift {
        self.survey.rows.plus(self.missed)
    }

    pub fn new_rows(&self) -> &RowSample {
        &self.survey.new_rows
    }

    /// The changes that only the table's count shows, and no sample. They lie together somewhere.
    pub fn missed(&self) -> Drift {
        self.missed
    }

    /// Whether there has been an ANALYZE since the build.
    pub(crate) fn is_analyzed(&self) -> bool {
        self.survey.counted.is_some()
    }

    /// How far off the rows now may be.
    pub fn counting_error(&self) -> f64 {
        COUNTING_ERROR * self.survey.rows.deleted.max(self.survey.rows.inserted) + self.missed.changed_rows()
    }

    /// [`Self::rows`] without those that have only been rewritten with the same value.
    pub fn values(&self) -> Drift {
        self.values
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rows with other values, after a tenth of 20,000 were rewritten and now all hold `value`. Half of the
    /// rows held "zebra" and one held "okapi". What the rewritten ones held is not known.
    fn changed_by_rewriting_to(value: &str) -> f64 {
        let mut marks = Marks::default();
        for row in 0..20_000 {
            marks.add(Some(if row == 0 { "okapi" } else { ["zebra", "lion"][row % 2] }));
        }
        let survey = Survey {
            rows: Drift { kept: 18_000.0, deleted: 2_000.0, inserted: 2_000.0 },
            inserted: Sample::new((0..200).map(|_| (Value::Text(value.into()), 10.0)).collect(), Some(40)),
            marks: Some(marks),
            ..Survey::default()
        };
        Change::new(survey).values().inserted
    }

    #[test]
    fn rows_that_now_hold_a_once_rare_value_have_changed() {
        assert!((1_500.0..=2_000.0).contains(&changed_by_rewriting_to("okapi")));
    }

    #[test]
    fn rows_that_hold_a_common_value_may_only_have_been_rewritten() {
        assert_eq!(changed_by_rewriting_to("zebra"), 0.0);
    }
}
