//! Answers a predicate from whatever a summary holds.
//!
//! First [`model`] counts each stretch of each pattern ([`stretch`]) and combines the counts. If
//! that leaves the answer open, [`sampling`] reads rows that hold the rarest required stretch out
//! of an exact index, and tries the whole predicate on them.
//!
//! Beside its number, an [`Estimate`] says how much is behind that number: bounds that are certain,
//! and a [`Span`] that samples make likely. A search that is cut short narrows neither.

mod model;
mod narrow;
mod sampling;
mod stretch;
mod wide;

use crate::alphabet::Alphabet;
use crate::effort::{Effort, step_cost};
use crate::evidence::{Confidence, Estimate, Source, Span};
use crate::pattern::Predicate;
use crate::summary::Summary;

/// What a check of format adds to the effort. No index can count its rows, so many must be read.
const SHAPE_EFFORT: u32 = 1_000_000;

impl Effort {
    /// The allowance for estimating `predicate`.
    pub fn for_predicate(predicate: &Predicate) -> Self {
        let patterns = u32::try_from(predicate.patterns().len()).unwrap_or(u32::MAX);
        let list = patterns.saturating_mul(Self::FOR_EACH_PATTERN).max(Self::default().left());
        Self::new(list.saturating_add(if predicate.has_shape() { SHAPE_EFFORT } else { 0 }))
    }
}

/// One question to one summary.
struct Estimator<'a> {
    summary: &'a Summary<'a>,
    alphabet: &'a Alphabet,
    /// Rows that are not NULL.
    rows: u64,
    effort: &'a mut Effort,
}

impl Summary<'_> {
    /// The rows that satisfy `predicate`; or `None` if the summary, or the effort, is not enough.
    pub fn estimate(&self, predicate: &Predicate, effort: &mut Effort) -> Option<Estimate> {
        self.answer(predicate, effort, true)
    }

    /// The same without reading rows: quicker, and less accurate for all but literals.
    pub fn approximate(&self, predicate: &Predicate, effort: &mut Effort) -> Option<Estimate> {
        self.answer(predicate, effort, false)
    }

    fn answer(&self, predicate: &Predicate, effort: &mut Effort, read_rows: bool) -> Option<Estimate> {
        if self.rows() == 0 {
            return Some(Estimate::exactly(0, Source::Exact));
        }
        if let Some(passes) = predicate.constant() {
            return Some(Estimate::exactly(if passes { self.rows() } else { 0 }, Source::Logic));
        }
        let unknown = Alphabet::default();
        let alphabet = self.alphabet.as_ref().or_else(|| (!predicate.needs_alphabet()).then_some(&unknown))?;
        // Counting may use up the effort and settle nothing. Reading rows then gets this much all the same.
        let for_reading = effort.left() / 3;
        let mut estimator = Estimator { summary: self, alphabet, rows: self.rows(), effort };

        // The rows that pass a negation have nothing in common to search for; those that fail do.
        let opposite = opposite(predicate);
        let mut evidence = estimator.model(opposite.as_ref().unwrap_or(predicate))?;
        // Drawing from a cover that most rows are in gains nothing, and favours the long ones.
        evidence.cover.take_if(|cover| cover.rows > self.rows() as f64 / 2.0);
        let mut opposite = opposite.as_ref();
        if opposite.take_if(|_| evidence.cover.is_none()).is_some() {
            evidence.estimate = evidence.estimate.complement(self.rows());
        }
        let mut estimate = evidence.estimate;
        if read_rows && !evidence.is_settled() {
            estimator.effort.grant(for_reading.saturating_sub(estimator.effort.left()));
            estimate = estimator.sample(opposite.unwrap_or(predicate), &evidence);
        }
        Some(if opposite.is_some() { estimate.complement(self.rows()) } else { estimate }.within(0, self.rows()))
    }
}

/// The negation of `predicate`, if that has fewer negations at the top.
fn opposite(predicate: &Predicate) -> Option<Predicate> {
    let each =
        |parts: &[Predicate]| parts.iter().map(opposite).collect::<Option<Vec<_>>>().filter(|parts| !parts.is_empty());
    match predicate {
        Predicate::Match(..) => None,
        Predicate::Not(inner) => Some((**inner).clone()),
        Predicate::And(parts) => each(parts).map(Predicate::Or),
        Predicate::Or(parts) => each(parts).map(Predicate::And),
    }
}
